"""Replacing a result folder without ever losing what was in it."""

import json
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from market.errors import H2MarketError, InputError

RESULT_FORMAT = 1
MANIFEST = "manifest.json"
_DRAFT_PREFIX = ".h2market-draft-"
_FILE_BROWSER_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")


def check_writable(out: str | Path | None) -> None:
    """Refuse a folder that holds anything but an earlier result."""
    if out is None:
        return
    folder = Path(out)
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"{existing} is a file. Give --out a folder.")
    ours = _listed_files(folder)
    for path in sorted(folder.rglob("*")):
        name = path.relative_to(folder).as_posix()
        foreign = name not in ours and path.name not in _FILE_BROWSER_LITTER and not name.startswith(_DRAFT_PREFIX)
        if foreign and (path.is_symlink() or not path.is_dir()):
            raise InputError(
                f"{folder} holds {name}, which is not from an earlier result, so it will not be overwritten. "
                "Give --out a new or empty folder."
            )


@contextmanager
def replacing_folder(out: str | Path) -> Iterator[Path]:
    """A draft folder to fill. Its contents replace the earlier result only once they are whole."""
    folder = Path(out)
    check_writable(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # The draft lies inside, so that the folder itself may be a mount or the working directory.
        scratch = Path(tempfile.mkdtemp(prefix=_DRAFT_PREFIX, dir=folder))
        new, old = scratch / "new", scratch / "old"
        try:
            new.mkdir()
            yield new
            write_manifest(new)
            _swap(folder, new, old)
        finally:
            if not old.exists():  # else it holds the only copy of an earlier result
                shutil.rmtree(scratch, ignore_errors=True)
    except OSError as error:
        raise H2MarketError(
            f"{folder}: the results could not be written ({error.strerror}). Earlier results are kept. "
            "Close any program that has them open, free some space, or give --out another folder."
        ) from error


def write_manifest(folder: Path) -> None:
    names = sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())
    write_json({"format": RESULT_FORMAT, "files": names}, folder / MANIFEST)


def write_json(content: object, path: Path) -> None:
    path.write_text(json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n", encoding="utf-8")


def _listed_files(folder: Path) -> set[str]:
    try:
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        return {MANIFEST, *manifest["files"]} if manifest["format"] == RESULT_FORMAT else set()
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def _swap(folder: Path, new: Path, old: Path) -> None:
    moves = [(path, old / path.name) for path in folder.iterdir() if not path.name.startswith(_DRAFT_PREFIX)]
    moves += [(path, folder / path.name) for path in new.iterdir()]
    old.mkdir()
    done = []
    try:
        for source, target in moves:
            source.rename(target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.rename(source)
        old.rmdir()
        raise
    shutil.rmtree(old)
