"""A report or the fleet's page in a real browser, handled with the mouse as a reader would."""

from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.wait import WebDriverWait

from tests.support.daemons import PATIENCE_S

_SETTLE = "Promise.all([...views.values()].map((view) => view.drawn)).then(() => arguments[0]())"


class ReportPage:
    def __init__(self, browser, url):
        self.browser = browser
        browser.get(url)
        state = WebDriverWait(browser, PATIENCE_S, 0.05).until(
            lambda _: self.find("body").get_attribute("data-charts")
        )
        assert state == "drawn", browser.get_log("browser")

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def all(self, selector):
        return self.browser.find_elements("css selector", selector)

    def ranges(self, selector=".panel .plot"):
        """Those that plotly.js has drawn, each once."""
        self.browser.execute_async_script(_SETTLE)
        script = "return [...document.querySelectorAll(arguments[0])].map((plot) => plot.layout.xaxis.range)"
        return sorted({tuple(ends) for ends in self.browser.execute_script(script, selector)})

    def drawn_values(self, plot):
        script = "return arguments[0].data.filter((t) => t.mode == 'lines' && !t.line.dash && !t.yaxis)[0].y"
        return [value for value in self.browser.execute_script(script, plot) if value is not None]

    def in_sight(self, element):
        script = "const b = arguments[0].getBoundingClientRect(); return b.top >= 0 && b.bottom < innerHeight"
        return self.browser.execute_script(script, element)

    def mouse_on(self, element, right_px=0):
        self.browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", element)
        return ActionChains(self.browser, duration=0).move_to_element_with_offset(element, right_px, 0)

    def drag(self, plot, from_px, by_px, pan=False):
        """From so far right of the middle of the plot's area."""
        moves = self.mouse_on(plot.find_element("css selector", ".nsewdrag"), from_px)
        moves = moves.key_down(Keys.SHIFT) if pan else moves
        moves.click_and_hold().move_by_offset(by_px // 2, 0).move_by_offset(by_px // 2, 0).release()
        (moves.key_up(Keys.SHIFT) if pan else moves).perform()

    def wheel_with_ctrl(self, element, down_px):
        """WebDriver's own wheel carries no key."""
        box, before = (
            self.browser.execute_script("return arguments[0].getBoundingClientRect()", element),
            self.ranges(),
        )
        at = {"x": box["x"] + box["width"] / 2, "y": box["y"] + box["height"] / 2}
        wheel = {"type": "mouseWheel", "deltaX": 0, "deltaY": down_px, "modifiers": 2}
        self.browser.execute_cdp_cmd("Input.dispatchMouseEvent", at | wheel)
        WebDriverWait(self.browser, PATIENCE_S, 0.05).until(lambda _: self.ranges() != before)

    def assert_kept_to_itself(self):
        """No error, no request, and no element made of a user's text."""
        assert self.browser.get_log("browser") == []
        assert self.browser.execute_script("return performance.getEntriesByType('resource').length") == 0
        assert not self.all("main b, main img, .plot a, .plot tspan[style*=bold]")
