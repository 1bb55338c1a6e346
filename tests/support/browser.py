"""Headless Chromium that talks to nothing but the page it is given."""

from contextlib import asynccontextmanager

from tests.support.needs import program

FLAGS = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)
PHONE = {"width": 390, "height": 844}
DESKTOP = {"width": 1366, "height": 820}


@asynccontextmanager
async def chromium():
    from playwright.async_api import async_playwright

    path = program("chromium", "chromium-browser", "google-chrome")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=path, args=FLAGS)
        try:
            yield browser
        finally:
            await browser.close()
