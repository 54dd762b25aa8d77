//! An IEEE 802.11s mesh station that does no I/O.
