//! Why a node cannot start or go on.

use std::io;
use std::path::PathBuf;

/// Why a node cannot start or go on.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Its configuration file is wrong.
    #[error(transparent)]
    Config(#[from] softmesh_settings::Error),
    /// The station refuses its settings.
    #[error(transparent)]
    Station(#[from] softmesh_mesh::ConfigError),
    /// The radio cannot be opened, or has failed.
    #[error(transparent)]
    Radio(#[from] softmesh_radio::Error),
    /// The radio gives no more samples, and names no cause.
    #[error("the radio has stopped")]
    RadioStopped,
    /// No latency up to this one is long enough for the host.
    #[error("bursts are late even when they are sent {0:?} ahead")]
    AlwaysLate(std::time::Duration),
    /// The caller has asked a measurement to stop.
    #[error("the measurement was interrupted")]
    Interrupted,
    /// The TAP device cannot be made, or is gone. The text has the cause and the remedy.
    #[error("{0}")]
    Tap(String),
    /// The control socket cannot be made.
    #[error(
        "cannot create the socket {} (control_socket in [interface] names another place)",
        .0.display()
    )]
    ControlSocket(PathBuf, #[source] io::Error),
    /// The frame link's socket cannot be made.
    #[error("cannot listen for frames at {}", .0.display())]
    FrameLink(PathBuf, #[source] io::Error),
    /// A key distributor's state file is damaged, or cannot be read.
    #[error(
        "cannot read the revocations in {}; mend or delete the file, and revoke those stations again",
        .0.display()
    )]
    StateFile(PathBuf, #[source] io::Error),
    /// The system refuses a thread, random numbers, or the way to a RADIUS server.
    #[error(transparent)]
    System(#[from] io::Error),
}
