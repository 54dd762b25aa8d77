//! An IEEE 802.11 MAC that does no I/O.
