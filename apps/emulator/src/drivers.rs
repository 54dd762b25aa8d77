//! Puts a radio's driver where SoapySDR finds it, and nothing else.

use std::fs::{self, DirBuilder};
use std::io::{self, Read};
use std::os::unix::fs::DirBuilderExt;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::front_end::FrontEnd;
use crate::message::HEADER_LEN;

const USRP_MODULE: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/usrp.so"));
const LIBHACKRF: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/hackrf.so"));
const HACKRF_MODULE: &str = concat!(
    env!("SOAPY_LIBRARY_DIR"),
    "/SoapySDR/modules0.8/libHackRFSupport.so"
);

/// The environment in which a program finds the radio whose socket is at `radio`, and loads no
/// SoapySDR module but that radio's. The libraries are put in a folder beside the socket.
pub fn environment(radio: &Path) -> io::Result<[(&'static str, PathBuf); 4]> {
    let radio = std::path::absolute(radio)?;
    let mut socket = UnixStream::connect(&radio)?;
    socket.set_read_timeout(Some(Duration::from_secs(10)))?;
    let mut hello = [0; HEADER_LEN + 2];
    socket.read_exact(&mut hello)?;

    let root = radio.with_extension("driver");
    let (modules, libraries) = (root.join("modules"), root.join("libraries"));
    for folder in [&modules, &libraries] {
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(folder)?;
    }
    // Whichever it is, the one module has the same name, so an earlier air's does not stay.
    let module = modules.join("libRadioSupport.so");
    if hello[HEADER_LEN] == FrontEnd::HackRf as u8 {
        let real = fs::read(HACKRF_MODULE).map_err(|error| {
            let advice = "on Debian it is in the package soapysdr0.8-module-hackrf";
            io::Error::other(format!("{HACKRF_MODULE}: {error}; {advice}"))
        })?;
        replace(&libraries.join("libhackrf.so.0"), LIBHACKRF)?;
        replace(&module, &real)?;
    } else {
        replace(&module, USRP_MODULE)?;
    }
    Ok([
        ("SOFTMESH_RADIO", radio),
        ("SOAPY_SDR_ROOT", root),
        ("SOAPY_SDR_PLUGIN_PATH", modules),
        ("LD_LIBRARY_PATH", libraries),
    ])
}

/// A program that has the old file loaded keeps it.
fn replace(path: &Path, contents: &[u8]) -> io::Result<()> {
    let draft = path.with_extension(std::process::id().to_string());
    fs::write(&draft, contents)?;
    fs::rename(draft, path)
}
