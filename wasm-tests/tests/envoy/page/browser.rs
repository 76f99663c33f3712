//! Headless Chromium, driven over its DevTools protocol.

use std::net::{SocketAddr, TcpStream};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};
use tidegate_rig::{Process, wait_until};
use tungstenite::WebSocket;

const FLAGS: [&str; 12] = [
    "--headless",
    "--remote-debugging-port=0",
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--hide-scrollbars",
    "--no-first-run",
    // Nothing but loopback is to be called, or even looked up.
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
];

/// One tab.
pub struct Browser {
    socket: WebSocket<TcpStream>,
    session: Option<Value>,
    calls: u64,
    /// The navigation that has most lately finished loading.
    loaded: Option<Value>,
    /// Exceptions, breaches of the page's policy, and failed requests.
    pub complaints: Vec<Value>,
    _chromium: Process,
}

impl Browser {
    /// Opens the page at `admin`, in a window as wide as a laptop's.
    pub fn open(admin: SocketAddr) -> Result<Self> {
        let mut profile = PathBuf::new();
        let chromium = Process::start("Chromium", |folder| {
            profile = folder.join("profile");
            let mut command = Command::new("chromium");
            command.args(FLAGS).env("HOME", folder);
            command.arg(format!("--user-data-dir={}", profile.display()));
            // Chromium refuses to run its sandbox as root.
            command.args((folder.metadata()?.uid() == 0).then_some("--no-sandbox"));
            Ok(command)
        })?;
        let socket = chromium.wait_ready(|| {
            let announced = fs::read_to_string(profile.join("DevToolsActivePort"))?;
            let (port, path) = announced.split_once('\n').context("half written")?;
            let stream = TcpStream::connect(format!("127.0.0.1:{port}"))?;
            stream.set_read_timeout(Some(Duration::from_secs(90)))?;
            Ok(tungstenite::client(format!("ws://127.0.0.1:{port}{path}"), stream)?.0)
        })?;
        let mut browser = Self {
            socket,
            session: None,
            calls: 0,
            loaded: None,
            complaints: Vec::new(),
            _chromium: chromium,
        };
        let tab = browser.call("Target.createTarget", json!({ "url": "about:blank" }))?;
        let tab = json!({ "targetId": tab["targetId"], "flatten": true });
        browser.session = Some(browser.call("Target.attachToTarget", tab)?["sessionId"].take());
        browser.call("Runtime.enable", json!({}))?;
        browser.call("Log.enable", json!({}))?;
        browser.call("Page.enable", json!({}))?;
        browser.call("Page.setLifecycleEventsEnabled", json!({ "enabled": true }))?;
        browser.show(1_360, "light")?;
        browser.load(admin)?;
        Ok(browser)
    }

    /// Loads the page at `admin` anew. A script would fail if it ran while the old one was leaving.
    pub fn load(&mut self, admin: SocketAddr) -> Result<()> {
        let page = json!({ "url": format!("http://{admin}/") });
        let navigation = self.call("Page.navigate", page)?;
        while self.loaded.as_ref() != Some(&navigation["loaderId"]) {
            self.receive().context("the page did not load")?;
        }
        self.wait_for("#identity", "fleet")
    }

    /// Sets the window's width, and whether the system is `light` or `dark`.
    pub fn show(&mut self, width: u32, scheme: &str) -> Result<()> {
        let size =
            json!({ "width": width, "height": 900, "deviceScaleFactor": 1, "mobile": false });
        self.call("Emulation.setDeviceMetricsOverride", size)?;
        let media = json!({ "features": [{ "name": "prefers-color-scheme", "value": scheme }] });
        self.call("Emulation.setEmulatedMedia", media)?;
        self.eval("new Promise((drawn) => requestAnimationFrame(() => drawn()))")?;
        Ok(())
    }

    pub fn eval(&mut self, expression: &str) -> Result<Value> {
        let call = json!({ "expression": expression, "returnByValue": true, "awaitPromise": true });
        let mut answer = self.call("Runtime.evaluate", call)?;
        ensure!(
            answer["exceptionDetails"].is_null(),
            "{expression}: {answer}"
        );
        Ok(answer["result"]["value"].take())
    }

    /// The text of each visible element that `selector` matches.
    pub fn texts(&mut self, selector: &str) -> Result<Vec<String>> {
        let all = format!("[...document.querySelectorAll({})]", json!(selector));
        let texts = format!("{all}.filter((e) => e.checkVisibility()).map((e) => e.textContent)");
        Ok(serde_json::from_value(self.eval(&texts)?)?)
    }

    /// Waits until a visible element that `selector` matches holds `words`.
    pub fn wait_for(&mut self, selector: &str, words: &str) -> Result<()> {
        let mut seen = Vec::new();
        let found = wait_until(&format!("{words:?} in {selector}"), || {
            seen = self.texts(selector)?;
            Ok(seen.iter().any(|text| text.contains(words)))
        });
        found.with_context(|| format!("it shows {seen:?}; complaints: {:?}", self.complaints))
    }

    /// Clicks with the mouse, and moves it away.
    pub fn click(&mut self, selector: &str) -> Result<()> {
        let [x, y] = self.middle(selector)?;
        for (kind, x) in [
            ("mousePressed", x),
            ("mouseReleased", x),
            ("mouseMoved", 0.0),
        ] {
            let event = json!({ "type": kind, "x": x, "y": y, "button": "left", "clickCount": 1 });
            self.call("Input.dispatchMouseEvent", event)?;
        }
        Ok(())
    }

    /// Touches with a finger.
    pub fn tap(&mut self, selector: &str) -> Result<()> {
        let [x, y] = self.middle(selector)?;
        for (kind, points) in [
            ("touchStart", json!([{ "x": x, "y": y }])),
            ("touchEnd", json!([])),
        ] {
            self.call(
                "Input.dispatchTouchEvent",
                json!({ "type": kind, "touchPoints": points }),
            )?;
        }
        Ok(())
    }

    /// Presses a key that is no letter.
    pub fn press(&mut self, key: &str) -> Result<()> {
        for kind in ["keyDown", "keyUp"] {
            self.call(
                "Input.dispatchKeyEvent",
                json!({ "type": kind, "key": key }),
            )?;
        }
        Ok(())
    }

    /// Scrolls to an element, and gives where its middle then is.
    fn middle(&mut self, selector: &str) -> Result<[f64; 2]> {
        let element = format!("document.querySelector({})", json!(selector));
        let scroll = format!("{element}.scrollIntoView({{ block: 'center' }})");
        let area = self.eval(&format!(
            "{scroll}; {element}.getBoundingClientRect().toJSON()"
        ))?;
        let side = |name| area[name].as_f64().unwrap_or_default();
        Ok([
            side("left").midpoint(side("right")),
            side("top").midpoint(side("bottom")),
        ])
    }

    /// Types into the element that has the focus.
    pub fn type_text(&mut self, text: &str) -> Result<()> {
        self.call("Input.insertText", json!({ "text": text }))?;
        Ok(())
    }

    /// Saves the whole page as `NAME.png`, if `TIDEGATE_SCREENSHOTS` names a folder for that.
    pub fn photograph(&mut self, name: &str) -> Result<()> {
        let Some(folder) = env::var_os("TIDEGATE_SCREENSHOTS") else {
            return Ok(());
        };
        let mut clip = self.call("Page.getLayoutMetrics", json!({}))?["cssContentSize"].take();
        clip["scale"] = json!(1);
        let whole = json!({ "clip": clip, "captureBeyondViewport": true });
        let picture = self.call("Page.captureScreenshot", whole)?;
        let png = BASE64_STANDARD.decode(picture["data"].as_str().unwrap_or_default())?;
        Ok(fs::write(
            Path::new(&folder).join(format!("{name}.png")),
            png,
        )?)
    }

    fn call(&mut self, method: &str, params: Value) -> Result<Value> {
        self.calls += 1;
        let mut call = json!({ "id": self.calls, "method": method });
        call["params"] = params;
        if let Some(session) = &self.session {
            call["sessionId"] = session.clone();
        }
        self.socket.send(call.to_string().into())?;
        loop {
            let mut message = self.receive()?;
            if message["id"] == self.calls {
                ensure!(message["error"].is_null(), "{method}: {message}");
                return Ok(message["result"].take());
            }
        }
    }

    /// The next message. It takes note of an event.
    fn receive(&mut self) -> Result<Value> {
        let message: Value = serde_json::from_str(self.socket.read()?.to_text()?)?;
        let (method, event) = (&message["method"], &message["params"]);
        if method == "Runtime.exceptionThrown" || event["entry"]["level"] == "error" {
            self.complaints.push(event.clone());
        } else if method == "Page.lifecycleEvent" && event["name"] == "load" {
            self.loaded = Some(event["loaderId"].clone());
        }
        Ok(message)
    }
}
