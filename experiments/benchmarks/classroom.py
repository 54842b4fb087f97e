"""A large class of scripted players, on a real server on loopback."""

import asyncio
import html
import io
import re
import ssl
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx
import numpy as np
import pandas as pd

from experiments.benchmarks.common import Setting, header, python_for, require, row

PLAYERS, DAYS = 200, 3
THINKING_S = 10  # a player moves at a random time within this; real ones take a minute or more
_MOST_POLLS = 600
_TLS = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # unused on plain HTTP, but each client would load its own


@dataclass(frozen=True)
class Server:
    process: "subprocess.Popen[str]"
    join_link: str
    instructor_link: str


@contextmanager
def running_server(database: Path, port: int = 0) -> Iterator[Server]:
    code = python_for("game", "--db", database, "--port", port)
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, encoding="utf-8") as process:
        try:
            assert process.stdout
            links = (link for line in process.stdout for link in re.findall(r"http://\S+", line))
            yield Server(process, next(links), next(links))
        finally:
            process.kill()


def fields_of(page: str) -> dict[str, str]:
    """What a browser would send from the page's hidden and number fields."""
    found = re.findall(r'<input type="(?:hidden|number)"[^>]*? name="([^"]+)" value="([^"]*)"', page)
    return {name: html.unescape(value) for name, value in found}


async def _play(
    server: Server, number: int, joined: asyncio.Queue[int], submits: list[float]
) -> list[tuple[object, ...]]:
    """As the page's script does: poll each second, load the page when it changes, and preview before moving."""
    rng, sent, version = np.random.default_rng(number), list[tuple[object, ...]](), None
    address, code = server.join_link.split("/?code=")
    async with httpx.AsyncClient(base_url=address, timeout=120, verify=_TLS, trust_env=False) as browser:
        here = (await browser.post("/join", data={"code": code, "nickname": f"p{number}"})).headers["location"]
        await joined.put(number)
        for _ in range(_MOST_POLLS):
            await asyncio.sleep(rng.uniform(0.9, 1.1))
            if (latest := (await browser.get(f"{here}/pulse")).json()["version"]) == version:
                continue
            version, page = latest, (await browser.get(here)).text
            if "The game is over" in page:
                return sent
            if '/ready"' in page:
                await browser.post(f"{here}/ready", data=fields_of(page))
            elif '/move"' in page:
                form = fields_of(page)
                form["v0_0"] = str(value := round(rng.uniform(0, 2), 3))
                for _ in range(2):
                    await asyncio.sleep(rng.uniform(0, THINKING_S / 2))
                    if "data-preview" in page:
                        await browser.post(f"{here}/preview", data=form)
                start = time.perf_counter()
                answer = await browser.post(f"{here}/move", data=form)
                submits.append(time.perf_counter() - start)
                require(answer.status_code == 303, f"a move was refused: {answer.status_code}")
                sent.append((f"p{number}", int(form["day"]), value))
    raise SystemExit("The game did not end.")


async def _lesson(server: Server) -> tuple[list[float], list[float], int]:
    desk, idle, submits, joined = server.instructor_link, [], list[float](), asyncio.Queue[int]()
    async with httpx.AsyncClient(timeout=120, verify=_TLS, trust_env=False) as instructor:
        await instructor.post(
            f"{desk}/setup", data={"lesson": "hydrogen", "roles": "both", "days": DAYS, "seconds": 120}
        )
        await asyncio.sleep(20)  # for the workers to start, so that the server is idle
        for _ in range(200):
            start = time.perf_counter()
            await instructor.get(server.join_link)
            idle.append(time.perf_counter() - start)
        players = [asyncio.create_task(_play(server, number, joined, submits)) for number in range(PLAYERS)]
        for _ in players:
            await joined.get()
        await instructor.post(f"{desk}/do", data={"game": 1, "action": "start"})
        sent = {move for moves in await asyncio.gather(*players) for move in moves}
        moves = pd.read_csv(io.BytesIO((await instructor.get(f"{desk}/game/1/moves.csv")).content))
    firsts = moves[moves["source"] == "player"].drop_duplicates(["nickname", "day"])
    require(len(sent) == PLAYERS * DAYS, "not every player moved on every day")
    return idle, submits, len(sent - set(firsts[["nickname", "day", "value"]].itertuples(index=False, name=None)))


def measure(setting: Setting) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder, running_server(Path(folder, "game.sqlite")) as server:
        idle, submits, lost = asyncio.run(_lesson(server))
    yield from header("Players", "Moves", "Lost", "Idle page, ms", "Submit: median, ms", "95th percentile, ms")
    yield row(
        PLAYERS, len(submits), lost, *(f"{1000 * s:.1f}" for s in (np.median(idle), *np.quantile(submits, [0.5, 0.95])))
    )
