"""Headless Chromium, which can reach nothing but loopback."""

import os
import shutil

from selenium import webdriver
from selenium.webdriver.chrome.service import Service

from support.programs import Daemon, Workspace, wait_for


class Browser:
    def __init__(self, space: Workspace) -> None:
        options = webdriver.ChromeOptions()
        options.binary_location = os.environ.get("AOFKIT_CHROMIUM") or shutil.which("chromium") or "chromium"
        for flag in ("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
                     "--disable-component-update", "--disable-sync", "--disable-dev-shm-usage", "--no-proxy-server", "--hide-scrollbars",
                     "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", f"--user-data-dir={space.path()}"):
            options.add_argument(flag)
        if os.geteuid() == 0:
            options.add_argument("--no-sandbox")  # It does not start as root otherwise.
        options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
        options.ignore_local_proxy_environment_variables()
        # With the driver's path given, Selenium downloads none.
        service = Service(shutil.which("chromedriver") or "/usr/bin/chromedriver", port=space.port())
        self.driver = webdriver.Chrome(service=service, options=options)
        space.callback(self.driver.quit)

    def open(self, daemon: Daemon, width: int = 1100, scheme: str = "light") -> None:
        self.driver.get("about:blank")
        self.driver.get_log("browser")
        self.resize(width, 900)
        self.prefer(scheme)
        self.driver.get(f"http://127.0.0.1:{daemon.port}/")
        wait_for(lambda: self.text("#verdict"), "the verdict")

    def resize(self, width: int, height: int) -> None:
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 500})

    def prefer(self, scheme: str) -> None:
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": [{"name": "prefers-color-scheme", "value": scheme}]})

    def run(self, script: str, *arguments: object) -> object:
        return self.driver.execute_script(script, *arguments)

    def texts(self, selector: str) -> list[str]:
        """Of the elements that can be seen."""
        return self.run("return [...document.querySelectorAll(arguments[0])].filter(e => e.checkVisibility()).map(e => e.innerText)", selector)

    def text(self, selector: str) -> str:
        return "\n".join(self.texts(selector))

    def element(self, selector: str) -> object:
        return self.driver.find_element("css selector", selector)

    def complaints(self) -> list[str]:
        return [entry["message"] for entry in self.driver.get_log("browser") if entry["level"] == "SEVERE"]

    def screenshot(self, path: object) -> None:
        self.resize(self.run("return innerWidth"), self.run("return Math.ceil(document.body.getBoundingClientRect().height)"))
        self.driver.save_screenshot(str(path))
