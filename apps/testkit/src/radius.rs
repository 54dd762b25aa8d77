//! FreeRADIUS on the loopback interface, with certificates that are made for one test.

use std::fs;
use std::io::{BufRead, BufReader};
use std::net::{Ipv4Addr, UdpSocket};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use tempfile::TempDir;

const PROGRAM: &str = "/usr/sbin/freeradius";
const CONFIGURATION: &str = include_str!("radiusd.conf");

/// A running server, which is stopped on drop.
///
/// Its [folder](Self::folder) holds `NAME.pem` and `NAME.key` for these names:
///
/// | Name | Is |
/// |---|---|
/// | `ca` | the authority that the server trusts |
/// | `server` | from `ca`, for `radius.test`, with an RSA key |
/// | `station` | from `ca` |
/// | `expired` | from `ca`, and no longer valid |
/// | `other-ca` | an authority that the server does not know |
/// | `stranger` | from `other-ca` |
#[derive(Debug)]
pub struct FreeRadius {
    process: Child,
    folder: TempDir,
    port: u16,
}

impl FreeRadius {
    /// The secret of its clients.
    pub const SECRET: &str = "shared for one test";

    /// A server that speaks TLS `version`, "1.2" or "1.3", or `None` after saying that the test is
    /// skipped.
    pub fn start(version: &str) -> Option<Self> {
        Self::launch(version, &["env"])
    }

    /// A server in a network namespace of its own, which takes root.
    pub fn start_apart() -> Option<Self> {
        let script = r#"ip link set lo up && exec "$0" "$@""#;
        Self::launch("1.3", &["unshare", "--net", "sh", "-c", script])
    }

    /// The words that run the command after them in the server's network namespace.
    pub fn enter_namespace(&self) -> String {
        format!("nsenter --net --target {}", self.process.id())
    }

    /// `command` runs the words that follow it.
    fn launch(version: &str, command: &[&str]) -> Option<Self> {
        let Some((program, root)) = find() else {
            return crate::skip("FreeRADIUS is missing; scripts/test fetches it");
        };
        let folder = tempfile::tempdir().unwrap();
        certify(folder.path());
        let mut log = String::new();
        // Another program may take the port between our finding it free and the server's start.
        for _ in 0..5 {
            let probe = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0));
            let port = probe.and_then(|it| it.local_addr()).unwrap().port();
            let settings = format!(
                "folder = \"{}\"\nfree_port = {port}\nversion = \"{version}\"\nshared = \"{}\"\n",
                folder.path().display(),
                Self::SECRET
            );
            let libraries = root.join("usr/lib/freeradius");
            let text = format!("{settings}libdir = {libraries:?}\n{CONFIGURATION}");
            fs::write(folder.path().join("radiusd.conf"), text).unwrap();
            let mut process = Command::new(command[0])
                .args(&command[1..])
                .args([
                    &program,
                    Path::new("-D"),
                    &root.join("usr/share/freeradius"),
                ])
                .args(["-f", "-lstdout", "-d"])
                .arg(folder.path())
                .stdout(Stdio::piped())
                .spawn()
                .unwrap();
            let output = BufReader::new(process.stdout.take().unwrap());
            let mut lines = output.lines().map_while(Result::ok);
            let is_ready = lines.any(|line| {
                log += &format!("{line}\n");
                line.contains("Ready to process requests")
            });
            if is_ready {
                std::thread::spawn(move || lines.for_each(|line| println!("{line}")));
                return Some(Self {
                    process,
                    folder,
                    port,
                });
            }
            process.wait().unwrap();
        }
        panic!("FreeRADIUS does not start:\n{log}");
    }

    /// Where the certificates are.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// Its address and port.
    pub fn address(&self) -> String {
        format!("127.0.0.1:{}", self.port)
    }
}

impl Drop for FreeRadius {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}

/// The program and the root of its files: as installed, or as `scripts/test` has unpacked them.
fn find() -> Option<(PathBuf, PathBuf)> {
    if Path::new(PROGRAM).exists() {
        return Some((PROGRAM.into(), "/".into()));
    }
    let test = std::env::current_exe().ok()?;
    let mut roots = test.ancestors().map(|it| it.join("packages/freeradius"));
    roots.find(|it| it.is_dir()).map(|it| (it.join("run"), it))
}

fn certify(folder: &Path) {
    const CURVE: &str = "ec -pkeyopt ec_paramgen_curve:P-256";
    const AUTHORITY: &str = "basicConstraints=critical,CA:TRUE";
    const CLIENT: &str = "extendedKeyUsage=clientAuth";
    let openssl = |arguments: String| {
        let mut command = Command::new("openssl");
        let output = command
            .args(arguments.split(' '))
            .current_dir(folder)
            .output()
            .unwrap();
        assert!(output.status.success(), "openssl {arguments}: {output:?}");
    };
    for (name, issuer, key, days, extension) in [
        ("ca", "ca", CURVE, 2, AUTHORITY),
        ("other-ca", "other-ca", CURVE, 2, AUTHORITY),
        (
            "server",
            "ca",
            "rsa:2048",
            2,
            "subjectAltName=DNS:radius.test",
        ),
        ("station", "ca", CURVE, 2, CLIENT),
        ("expired", "ca", CURVE, -1, CLIENT),
        ("stranger", "other-ca", CURVE, 2, CLIENT),
    ] {
        fs::write(folder.join("extensions"), extension).unwrap();
        openssl(format!(
            "req -new -nodes -newkey {key} -keyout {name}.key -subj /CN={name} -out request"
        ));
        let signer = match name == issuer {
            true => format!("-signkey {name}.key"),
            false => format!("-CA {issuer}.pem -CAkey {issuer}.key -CAcreateserial"),
        };
        openssl(format!(
            "x509 -req -in request {signer} -days {days} -extfile extensions -out {name}.pem"
        ));
    }
    let settings =
        "[ca]\ndefault_ca=it\n[it]\ndatabase=index\ncrlnumber=number\ndefault_md=sha256\n";
    for (name, text) in [("ca.conf", settings), ("index", ""), ("number", "01\n")] {
        fs::write(folder.join(name), text).unwrap();
    }
    // Each list has the certificates that are revoked so far.
    for name in ["expired", "server"] {
        let authority = "ca -config ca.conf -cert ca.pem -keyfile ca.key";
        openssl(format!("{authority} -revoke {name}.pem"));
        openssl(format!("{authority} -gencrl -crldays 2 -out {name}.crl"));
    }
}
