//! The commands that use a radio, and what they share with `node`.

pub(crate) mod calibrate;
pub(crate) mod capture;
mod flags;
pub(crate) mod radios;
pub(crate) mod recorder;
pub(crate) mod replay;
pub(crate) mod selftest;
mod wide;

use anyhow::Result;
use softmesh_node::radio::{NAP, Troubles, duration_of, origin};
use softmesh_radio::{Counters, Radio, RadioConfig};

use crate::{interrupt, terminal};

/// Opens a radio, and shows the settings that it has taken.
pub(crate) fn open(config: &RadioConfig) -> Result<Radio> {
    let radio = softmesh_radio::open(config)?;
    terminal::note(&radio.info);
    interrupt::stops_service();
    Ok(radio)
}

/// Closes a run with the faults of all of it.
pub(crate) fn summarise(counters: &Counters) {
    terminal::note(format_args!("radio: {}", Troubles::summary(counters)));
}
