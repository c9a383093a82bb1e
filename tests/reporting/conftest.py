import shutil

import pytest
from playwright.sync_api import sync_playwright

# Without a graphics card, Chromium draws WebGL only if it is told to.
SOFTWARE_GRAPHICS = ["--use-angle=swiftshader", "--enable-unsafe-swiftshader"]


class Reader:
    """Someone with a report in a browser, who clicks with the mouse."""

    def __init__(self, page, frame):
        self.page = page
        self.frame = frame
        frame.wait_for_selector("body[data-ready]")

    def click_at(self, x, y):
        """On the diagram, in its own coordinates."""
        area = self.frame.locator("#diagram .nsewdrag")
        area.scroll_into_view_if_needed()
        box = area.bounding_box()
        (left, right), (low, high) = (self.read(f"diagram.layout.{axis}axis.range") for axis in "xy")
        self.page.mouse.move(0, 0)
        self.page.mouse.move(
            box["x"] + box["width"] * (x - left) / (right - left), box["y"] + box["height"] * (high - y) / (high - low)
        )
        self.frame.wait_for_selector("#diagram .hovertext")
        self.page.mouse.down()
        self.page.mouse.up()
        # Plotly takes two clicks within 0.3 s for a double one.
        self.page.wait_for_timeout(350)

    def read(self, expression):
        return self.frame.evaluate(expression)

    def facts(self):
        return dict(self.read("[...facts.rows].map(row => [...row.cells].map(cell => cell.textContent))"))

    def choose(self, control, label):
        self.frame.select_option(f"#{control}", label=label)

    def go_to_frame(self, number):
        self.frame.locator("#frame").fill(str(number))


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium")
    if program is None:
        pytest.skip("needs the program chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=SOFTWARE_GRAPHICS)


@pytest.fixture
def reading(browser):
    """Open a file without a network. The page may ask for nothing else, open no dialog, and raise no error."""
    context = browser.new_context(offline=True, viewport={"width": 1280, "height": 960})
    faults = []

    def open_page(path):
        page = context.new_page()
        page.on(
            "request",
            lambda request: request.url.startswith((path.as_uri(), "data:", "blob:")) or faults.append(request),
        )
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.goto(path.as_uri())
        return Reader(page, page.frames[-1])

    yield open_page
    context.close()
    assert faults == []
