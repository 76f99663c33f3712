//! The images of `make image`, through a real registry on loopback.

use std::env;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::{Value, json};
use tempfile::TempDir;
use tidegate_rig::{Port, Process, http};

use super::{assert_single_proxy_limits, in_checkout};
use crate::stage::artifacts;

fn pack(kind: &str, file: &Path, archive: &Path) -> Output {
    let python = env::var_os("TIDEGATE_PYTHON").expect("run this through scripts/test-env.sh");
    let mut command = Command::new(python);
    command
        .arg(in_checkout("scripts/image.py"))
        .arg(kind)
        .arg(file)
        .arg("1.2.3")
        .arg(archive);
    command.output().unwrap()
}

#[track_caller]
fn succeed(output: std::io::Result<Output>) {
    let output = output.unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
}

fn start_registry(port: &Port) -> Process {
    let registry = Process::start("the registry", |folder| {
        let config = json!({
            "version": "0.1",
            "storage": { "filesystem": { "rootdirectory": folder } },
            "http": { "addr": port.address() },
        });
        fs::write(folder.join("config.yml"), config.to_string())?;
        let mut command = Command::new("docker-registry");
        command.arg("serve").arg(folder.join("config.yml"));
        Ok(command)
    });
    let registry = registry.unwrap();
    registry
        .wait_ready(|| http::get(port.address(), "/v2/"))
        .unwrap();
    registry
}

/// An image that was packed, pushed and pulled, with its last layer unpacked.
struct Pulled {
    manifest: Value,
    config: Value,
    folder: TempDir,
}

impl Pulled {
    fn of(kind: &str, file: &Path) -> Self {
        let folder = TempDir::new().unwrap();
        let [archive, pulled] = ["image.tar", "pulled"].map(|name| folder.path().join(name));
        succeed(Ok(pack(kind, file, &archive)));

        let port = Port::reserve().unwrap();
        let _registry = start_registry(&port);
        let remote = format!("docker://{}/tidegate:1.2.3", port.address());
        let copy = |from: &str, to: &str| {
            let plain = [
                "--src-tls-verify=false",
                "--dest-tls-verify=false",
                "--src-no-creds",
                "--dest-no-creds",
            ];
            succeed(
                Command::new("skopeo")
                    .args(["--insecure-policy", "copy"])
                    .args(plain)
                    .args([from, to])
                    .output(),
            );
        };
        copy(&format!("oci-archive:{}", archive.display()), &remote);
        copy(&remote, &format!("dir:{}", pulled.display()));

        let read =
            |file: PathBuf| serde_json::from_slice::<Value>(&fs::read(file).unwrap()).unwrap();
        let blob = |entry: &Value| {
            pulled.join(
                entry["digest"]
                    .as_str()
                    .unwrap()
                    .trim_start_matches("sha256:"),
            )
        };
        let manifest = read(pulled.join("manifest.json"));
        let layer = manifest["layers"].as_array().unwrap().last().unwrap();
        succeed(
            Command::new("tar")
                .arg("-xzf")
                .arg(blob(layer))
                .current_dir(&folder)
                .output(),
        );
        Self {
            config: read(blob(&manifest["config"])),
            manifest,
            folder,
        }
    }
}

#[test]
fn the_filter_is_pulled_in_the_form_that_istio_reads_and_runs_in_envoy() {
    let image = Pulled::of("filter", &artifacts().module);
    assert_eq!(
        image.manifest["layers"][0]["mediaType"],
        "application/vnd.oci.image.layer.v1.tar+gzip"
    );
    assert_single_proxy_limits(&image.folder.path().join("plugin.wasm"));
}

/// The real endpoint takes a release build to link statically, which `make test-release` does.
#[test]
fn a_static_program_is_pulled_as_the_entry_point_of_a_user_who_is_not_root() {
    let folder = TempDir::new().unwrap();
    fs::write(
        folder.path().join("main.c"),
        "int main(void) { return 42; }",
    )
    .unwrap();
    succeed(
        Command::new("cc")
            .args(["-static", "main.c"])
            .current_dir(&folder)
            .output(),
    );

    let image = Pulled::of("gossip", &folder.path().join("a.out"));
    assert_eq!(image.config["config"]["User"], "65532:65532");
    let entry_point = image.config["config"]["Entrypoint"][0].as_str().unwrap();
    let status = Command::new(
        image
            .folder
            .path()
            .join(entry_point.trim_start_matches('/')),
    )
    .status();
    assert_eq!(status.unwrap().code(), Some(42));
}

#[test]
fn a_file_that_could_not_run_is_not_packed() {
    let folder = TempDir::new().unwrap();
    let archive = folder.path().join("image.tar");
    for (kind, file, cause) in [
        ("gossip", &artifacts().gossip, "link it statically"),
        ("gossip", &artifacts().module, "not a Linux program"),
        ("filter", &artifacts().gossip, "not a WebAssembly module"),
    ] {
        let error = String::from_utf8(pack(kind, file, &archive).stderr).unwrap();
        assert!(error.contains(cause), "{error}");
        assert!(!archive.exists());
    }
}

#[test]
fn one_module_always_gives_one_image() {
    let folder = TempDir::new().unwrap();
    let [first, second] = ["first", "second"].map(|name| {
        let [copy, archive] =
            ["wasm", "tar"].map(|extension| folder.path().join(name).with_extension(extension));
        fs::copy(&artifacts().module, &copy).unwrap();
        succeed(Ok(pack("filter", &copy, &archive)));
        fs::read(archive).unwrap()
    });
    assert!(first == second);
}
