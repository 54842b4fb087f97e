"""Whole games in Chromium, against the real command. Set SCREENSHOTS to a folder to keep a picture of each page."""

import os
import shutil
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlsplit

import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

from experiments.benchmarks.classroom import running_server

PHONE, LAPTOP = {"width": 360, "height": 740}, {"width": 1280, "height": 800}
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
expect.set_options(timeout=120_000)


@pytest.fixture
def browser():
    if not (chromium := os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


def look(page, heading, name):
    expect(page.locator("h1").first).to_contain_text(heading)
    page.wait_for_load_state()
    assert page.evaluate("[...document.querySelectorAll('html, .scroll')].every(e => e.scrollWidth <= e.clientWidth)")
    if folder := os.environ.get("SCREENSHOTS"):
        page.evaluate("scrollTo(0, 0)")
        page.screenshot(path=Path(folder, f"{name}-{page.viewport_size['width']}.png"), full_page=True)


def use(page, target, text=None):
    """A laptop is played by keyboard alone, and a phone by touch."""
    if page.viewport_size == PHONE:
        return target.tap() if text is None else target.fill(text)
    expect(target).to_be_visible()
    for _ in range(60):
        if target.evaluate("element => element === document.activeElement"):
            return page.keyboard.press("Enter") if text is None else page.keyboard.type(text)
        page.keyboard.press("Tab")
    pytest.fail("the keyboard cannot reach it")


def button(page, name):
    return page.get_by_role("button", name=name)


def test_two_games_on_phone_and_laptop_with_a_kill_9_in_mid_round(browser, tmp_path):
    faults, requested = [], set()

    def open_page(link, size):
        page = browser.new_context(viewport=size, has_touch=True).new_page()
        page.on("pageerror", faults.append)
        page.on("request", lambda request: requested.add(urlsplit(request.url).hostname))
        page.goto(link, timeout=120_000)
        return page

    with ExitStack() as servers:
        server = servers.enter_context(running_server(tmp_path / "game.sqlite"))
        desk = open_page(server.instructor_link, LAPTOP)
        players = [open_page(server.join_link, size) for size in (PHONE, LAPTOP)]
        for page, nickname in zip(players, ("Otter", "Heron"), strict=True):
            look(page, "Join the game", "join")
            use(page, page.get_by_label("Nickname"), nickname)
            use(page, button(page, "Join"))
            look(page, "You are in", "lobby")
        board = open_page(
            server.join_link.split("/?")[0] + desk.get_by_text("projector view").get_attribute("href"), LAPTOP
        )
        look(board, "Join at", "board-lobby")

        for game, (days, sizes) in enumerate([(2, (LAPTOP, PHONE)), (1, (PHONE, LAPTOP))], 1):
            look(desk, "Set up a game", "setup")
            desk.get_by_label("Microgrids may turn power").check()
            desk.get_by_label("Both sides").check()
            desk.get_by_label("Days", exact=True).fill(str(days))
            desk.get_by_label("Wait for me").uncheck()
            desk.get_by_text("More", exact=True).click()
            desk.get_by_label("Seed").fill(str(game))
            button(desk, "Create the game").click()
            button(desk, "Start with 2 players").click()
            for page in players:
                expect(page.locator("#status")).to_contain_text("day 1")
            dso, microgrid = sorted(players, key=lambda page: "DSO" not in page.locator("#status").inner_text())
            for page, size in zip((dso, microgrid), sizes, strict=True):
                page.set_viewport_size(size)

            for day in range(1, days + 1):
                look(dso, "Set your prices", "pricing")
                for field, price in zip(
                    dso.get_by_role("spinbutton").all(), [30] * 3 + [50] * 6 + [80] * 3, strict=True
                ):
                    use(dso, field, str(price))
                use(dso, button(dso, "Post prices"))
                look(dso, "Your move is in", "moved")
                expect(microgrid.locator("#preview")).to_contain_text("Today costs you")
                use(microgrid, microgrid.get_by_label("Hydrogen, 0"), "2")
                if (game, day) == (1, 1):
                    look(desk, "Hydrogen", "desk")
                    server.process.kill()
                    expect(microgrid.locator("#clock")).to_contain_text("Reconnecting")
                    servers.enter_context(running_server(tmp_path / "game.sqlite", urlsplit(server.join_link).port))
                use(microgrid, microgrid.get_by_label("Generator, 18"), "2.5")
                use(microgrid, microgrid.get_by_label("Hydrogen, 18"), "-2")
                expect(microgrid.locator("#preview")).to_contain_text("the tank would run out")
                expect(button(microgrid, "Submit")).to_be_disabled()
                use(microgrid, button(microgrid, "Trim to fit"))
                expect(microgrid.locator("[data-exchange]").first).to_contain_text("tank 273 kg")
                expect(button(microgrid, "Trim to fit")).to_be_hidden()
                look(microgrid, "Schedule", "scheduling")
                use(microgrid, button(microgrid, "Submit"))
                for page, name in ((dso, "dso"), (microgrid, "microgrid")):
                    look(page, "The game is over" if day == days else "How the day went", f"debrief-{name}")
                    expect(page.get_by_text("left on the table").first).to_be_visible()
                for page in players if day < days else ():
                    use(page, button(page, "Next day"))

            look(board, "Leaderboard", "board")
            expect(desk.locator("#status")).to_contain_text("the game is over")
            look(desk, "Hydrogen", "desk-over")
            with desk.expect_download() as download:
                desk.get_by_text("Export the moves").click()
            moves = pd.read_csv(download.value.path()).query("source != 'bot' and block == 0")
            assert moves.groupby(["day", "source"]).value.apply(sorted).to_dict() == {
                (day, "player"): [0, 2, 30, 30, 30] for day in range(1, days + 1)
            }
            desk.get_by_text("Set up another game").click()
    assert (faults, requested - {None}) == ([], {"127.0.0.1"})
