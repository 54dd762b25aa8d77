//! What the MAC writes to the log.

use std::cell::RefCell;
use std::fmt::{Debug, Write};

use tracing::field::Field;
use tracing::span::{Attributes, Id, Record};
use tracing::subscriber::Interest;
use tracing::{Event, Metadata, Subscriber};

use crate::air::{Air, config, ms};
use crate::keys::{key, secure};

thread_local! {
    static LOG: RefCell<Option<String>> = const { RefCell::new(None) };
}

/// Keeps every field of every event, on the threads that have a `LOG`.
struct Recorder;

impl Subscriber for Recorder {
    fn register_callsite(&self, _: &'static Metadata<'static>) -> Interest {
        Interest::sometimes()
    }

    fn enabled(&self, _: &Metadata<'_>) -> bool {
        LOG.with_borrow(Option::is_some)
    }

    fn event(&self, event: &Event<'_>) {
        event.record(&mut |field: &Field, value: &dyn Debug| {
            LOG.with_borrow_mut(|log| {
                writeln!(log.as_mut().unwrap(), "{field}={value:?}").unwrap()
            });
        });
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}

#[test]
fn the_log_tells_of_frames_and_keys_but_shows_no_key_and_no_body() {
    tracing::subscriber::set_global_default(Recorder).unwrap();
    LOG.set(Some(String::new()));
    let mut air = Air::new(2, config(|it| it.block_ack = Some(true)), 1);
    secure(&mut air, 0xd7);
    air.send_all(0xd7..0xda, 100);
    air.run(ms(50));
    air.loses = Box::new(|_| true);
    air.send_all(0xda..0xdb, 100);
    air.run(ms(500));

    let log = LOG.take().unwrap();
    let told = [
        "pairwise key installed",
        "Block Ack agreement changed",
        "Data from 02:00:00:00:00:01 to 02:00:00:00:00:02",
        "response timed out",
        "frame given up",
    ];
    assert_eq!(told.map(|it| log.contains(it)), [true; 5], "{log}");
    let (key, body) = (key(0, 1, 0xd7), &air.stations[1].received[0].body);
    for secret in [&key.expose()[4..8], &body[4..8]] {
        let list = format!("{secret:?}");
        assert!(!log.contains(list.trim_matches(['[', ']'])));
        assert!(!log.to_lowercase().contains(&hex::encode(secret)));
    }
}
