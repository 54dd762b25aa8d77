//! The benchmarks as a page.

use softmesh_phy::Rate;

use crate::Results;
use crate::errors::MULTIPATH_NS;
use crate::table::Table;
use softmesh_reports::page::{
    Axis, COLOURS, Chart, FULL, GREY, HALF, Mark, Page, Series, Svg, figure,
};

const SPEED: &str = "Million samples per CPU second";
const REAL_TIME_MSPS: f64 = 20.0;

pub(crate) fn page(results: &Results) -> Page {
    let machine = &results.machine;
    let mut page = Page::new("Benchmarks of softmesh");
    let mut facts = vec![
        ("Processor", machine.cpu.clone()),
        ("Cores", machine.cores.to_string()),
        ("Instruction set", machine.instruction_set.clone()),
        ("Version", format!("{}, {}", results.version, machine.build)),
        ("Seed", results.seed.to_string()),
        ("Effort", results.effort.to_string()),
    ];
    facts.extend(results.peer.clone().map(|command| ("Peer", command)));
    page.facts(&facts);
    for table in &results.tables {
        page.heading(table.title);
        match (table.key, panels(table).as_slice()) {
            ("sensitivity", _) => {
                let points = results.tables.iter().find(|it| it.key == "packet_errors");
                let panels = points.map_or(Vec::new(), error_curves);
                let caption = "Packet errors against SNR, and in the table:";
                let method = table.method.replacen("The", "the", 1);
                page.main_figure(&panels, format_args!("{caption} {method}"));
            }
            (_, []) => page.paragraph(&table.method),
            (_, panels) => page.figure(panels, &table.method),
        }
        page.table(&table.headings(), &table.cells());
    }
    page
}

fn panels(table: &Table) -> Vec<Svg> {
    let goodput = |x: Axis| vec![goodput(table, x)];
    match table.key {
        "speed" => vec![
            speeds(table, "Transmitter", &[("transmit_msps", "frames alone")]),
            speeds(
                table,
                "Receiver",
                &[
                    ("receive_msps", "at 30 dB"),
                    ("receive_weak_msps", "weak frames"),
                ],
            ),
        ],
        "files" => vec![files(table)],
        "latency" => vec![latency(table)],
        "goodput_by_rate" => goodput(Axis::from_zero("PHY rate (Mb/s)")),
        "goodput_by_size" => goodput(Axis::from_zero("Packet size (bytes)")),
        "goodput_by_senders" => goodput(Axis::from_zero("Senders")),
        "goodput_by_hops" => goodput(Axis::from_zero("Hops")),
        "goodput_by_host_latency" => goodput(first_column(table, "Host latency (µs)")),
        _ => Vec::new(),
    }
}

/// An axis with a place for each row.
fn first_column(table: &Table, label: &str) -> Axis {
    Axis::named(
        label,
        table.rows.iter().map(|row| figure(row[0], 0)).collect(),
    )
}

fn by_row(values: Vec<f64>) -> impl Iterator<Item = [f64; 2]> {
    (0..)
        .zip(values)
        .map(|(row, value)| [f64::from(row), value])
}

fn real_time(table: &Table) -> Series {
    let ends = [-0.5, table.rows.len() as f64].map(|x| [x, REAL_TIME_MSPS]);
    Series::new("real time", Mark::Dashed, GREY, ends)
}

fn speeds(table: &Table, title: &str, columns: &[(&str, &str)]) -> Svg {
    let mut chart = Chart::new(
        title,
        first_column(table, "Rate (Mb/s)"),
        Axis::from_zero(SPEED),
    );
    for (&(key, name), colour) in columns.iter().zip(COLOURS) {
        chart.add(Series::new(
            name,
            Mark::Measured,
            colour,
            by_row(table.values(key)),
        ));
    }
    chart.add(real_time(table));
    chart.draw(HALF)
}

fn files(table: &Table) -> Svg {
    let name = |row: &Vec<f64>| match row[0].is_nan() {
        true => "noise alone".to_owned(),
        false => format!("{} Mb/s at {} dB", row[0], row[1]),
    };
    let cases = Axis::named("Recording", table.rows.iter().map(name).collect());
    let mut chart = Chart::new("Decoding a file", cases, Axis::from_zero(SPEED));
    let columns = [("decode_msps", "softmesh decode"), ("peer_msps", "peer")];
    let columns = columns.map(|(key, name)| (table.values(key), name));
    let count = columns.iter().filter(|it| !it.0.is_empty()).count();
    for (index, (values, name)) in columns.into_iter().take(count).enumerate() {
        let left = 0.3 * (index as f64 - count as f64 / 2.0);
        let bar = |[x, y]: [f64; 2]| {
            let (left, right) = (x + left, x + left + 0.28);
            [[left, 0.0], [left, y], [right, y], [right, 0.0]]
        };
        chart.add(Series::new(
            name,
            Mark::Area,
            COLOURS[index],
            by_row(values).flat_map(bar),
        ));
    }
    chart.add(real_time(table));
    chart.draw(FULL)
}

fn latency(table: &Table) -> Svg {
    let name = |row: &Vec<f64>| format!("{} bytes at {} Mb/s", row[1], row[0]);
    let cases = Axis::named("Frame", table.rows.iter().map(name).collect());
    let mut chart = Chart::new("From a frame to its answer", cases, Axis::logarithmic("µs"));
    let columns = [
        ("p50_us", "median"),
        ("p90_us", "90 %"),
        ("p99_us", "99 %"),
        ("max_us", "longest"),
    ];
    for (place, (key, name)) in (0..).zip(columns) {
        let aside = 0.08 * (f64::from(place) - 1.5);
        let points = by_row(table.values(key)).map(|[x, y]| [x + aside, y]);
        chart.add(Series::new(
            name,
            Mark::Cross,
            COLOURS[place as usize],
            points,
        ));
    }
    chart.draw(FULL * 0.7)
}

fn error_curves(table: &Table) -> Vec<Svg> {
    let keys = [
        "delay_spread_ns",
        "rate_mbps",
        "snr_db",
        "error_rate",
        "ideal_error_rate",
    ];
    let [spreads, rates, snrs, ours, ideal] = keys.map(|key| table.values(key));
    let panel = |(title, spread_ns): (&str, f64)| {
        let y = Axis::logarithmic("Packet error rate");
        let mut chart = Chart::new(title, Axis::linear("SNR (dB)"), y);
        for (rate, colour) in Rate::ALL.into_iter().zip(COLOURS.into_iter().cycle()) {
            let is_of_curve =
                |&row: &usize| (spreads[row], rates[row]) == (spread_ns, rate.mbps().into());
            let rows = || (0..snrs.len()).filter(is_of_curve);
            let curve =
                |losses: &[f64]| -> Vec<_> { rows().map(|row| [snrs[row], losses[row]]).collect() };
            chart.add(Series::new("", Mark::Dashed, colour, curve(&ideal)));
            chart.add(Series::new(
                rate.to_string(),
                Mark::Measured,
                colour,
                curve(&ours),
            ));
        }
        chart.add(Series::new("ideal receiver", Mark::Dashed, GREY, []));
        chart.draw(FULL)
    };
    [("White noise", 0.0), ("Multipath", MULTIPATH_NS)]
        .map(panel)
        .into()
}

/// Every column of goodputs against the first column.
fn goodput(table: &Table, x: Axis) -> Svg {
    let is_by_row = x.is_named();
    // The models and the measurements differ by a few per cent.
    let y = match table.key {
        "goodput_by_senders" => Axis::linear,
        _ => Axis::from_zero,
    };
    let mut chart = Chart::new(table.title, x, y("Goodput (Mb/s)"));
    let columns = table.columns.iter().enumerate().skip(1);
    let (models, measured): (Vec<_>, Vec<_>) = (columns.filter(|it| it.1.0.ends_with("_mbps")))
        .partition(|it| it.1.0.starts_with("model"));
    let measured = measured
        .into_iter()
        .zip(COLOURS.map(|it| (Mark::Measured, it)));
    let models = models
        .into_iter()
        .zip([COLOURS[7], GREY].map(|it| (Mark::Dashed, it)));
    for ((index, column), (mark, colour)) in measured.chain(models) {
        let point = |(at, row): (usize, &Vec<f64>)| {
            [if is_by_row { at as f64 } else { row[0] }, row[index]]
        };
        chart.add(Series::new(
            column.1,
            mark,
            colour,
            table.rows.iter().enumerate().map(point),
        ));
    }
    chart.draw(FULL * 0.7)
}
