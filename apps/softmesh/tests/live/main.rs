//! The radio commands, through SoapySDR on emulated radios.
#![cfg(feature = "emulator")]

mod bench;
mod commands;
mod emulator;
mod habits;
mod nodes;
mod security;
mod selftest;
mod time;
