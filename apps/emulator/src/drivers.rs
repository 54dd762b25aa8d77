//! Puts the radios' drivers where SoapySDR finds them, and nothing else.

use std::fs::{self, DirBuilder};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use crate::Hardware;
use crate::client::identify;

const OWN_MODULE: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/module.so"));
const USRP_MODULE: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/usrp.so"));
const LIBHACKRF: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/hackrf.so"));
const REAL_MODULES: &str = concat!(env!("SOAPY_LIBRARY_DIR"), "/SoapySDR/modules0.8");

/// The environment in which a program finds the radio whose socket is at `radio`, and no other.
pub fn environment(radio: &Path) -> io::Result<[(&'static str, PathBuf); 4]> {
    environment_with(radio, &[])
}

/// The environment in which a program finds `radio` and the `others`, and loads no SoapySDR module
/// but theirs. The libraries are put in a folder beside the first socket.
pub fn environment_with(
    radio: &Path,
    others: &[PathBuf],
) -> io::Result<[(&'static str, PathBuf); 4]> {
    let radios = [radio].into_iter().chain(others.iter().map(AsRef::as_ref));
    let radios: Vec<_> = radios.map(std::path::absolute).collect::<Result<_, _>>()?;
    let hardware: Vec<_> = (radios.iter().map(|it| identify(it))).collect::<Result<_, _>>()?;

    let root = radios[0].with_extension("driver");
    let [modules, libraries] = ["modules", "libraries"].map(|name| root.join(name));
    let [hackrf, usrp] = ["hackrf", "usrp"].map(|name| root.join(name));
    for folder in [&modules, &libraries, &hackrf, &usrp] {
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(folder)?;
    }
    replace(&modules.join("libRadioSupport.so"), OWN_MODULE)?;
    let mut search = vec![modules];
    if hardware.contains(&Some(Hardware::HackRf)) {
        replace(&libraries.join("libhackrf.so.0"), LIBHACKRF)?;
        copy_real_module("libHackRFSupport.so", "hackrf", &hackrf)?;
        search.push(hackrf);
    }
    if hardware.iter().flatten().any(|it| it.is_usrp()) {
        // Our module loads the real one, once it can keep UHD from searching.
        copy_real_module("libuhdSupport.so", "uhd", &libraries)?;
        replace(&usrp.join("libUsrpSupport.so"), USRP_MODULE)?;
        search.push(usrp);
    }
    let list = |paths| std::env::join_paths(paths).map_err(io::Error::other);
    Ok([
        ("SOFTMESH_RADIO", list(radios)?.into()),
        ("SOAPY_SDR_ROOT", root),
        ("SOAPY_SDR_PLUGIN_PATH", list(search)?.into()),
        ("LD_LIBRARY_PATH", libraries),
    ])
}

fn copy_real_module(name: &str, driver: &str, folder: &Path) -> io::Result<()> {
    let path = format!("{REAL_MODULES}/{name}");
    let module = fs::read(&path).map_err(|error| {
        let advice = format!("on Debian it is in the package soapysdr0.8-module-{driver}");
        io::Error::other(format!("{path}: {error}; {advice}"))
    })?;
    replace(&folder.join(name), &module)
}

/// A program that has the old file loaded keeps it.
fn replace(path: &Path, contents: &[u8]) -> io::Result<()> {
    let draft = path.with_extension(std::process::id().to_string());
    fs::write(&draft, contents)?;
    fs::rename(draft, path)
}
