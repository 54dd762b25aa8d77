//! The simulator's speed, and how closely its two media agree.

use std::num::NonZeroUsize;
use std::time::Instant;

use anyhow::Result;
use softmesh_sim::reference::small_scenario;
use softmesh_sim::{Report, Scenario, Simulation, workers};

use crate::Context;
use crate::machine::CpuClock;
use crate::table::{Column, Table};

const START_S: f64 = 2.0;
const MILLIS: usize = 10_000;
const LEAST_MILLIS: usize = 700;
/// The side, the spacing in metres and the Doppler frequency of each grid.
const GRIDS: [(u32, u32, u32); 6] = [
    (5, 50, 0),
    (10, 50, 0),
    (10, 60, 0),
    (32, 60, 0),
    (5, 50, 10),
    (10, 50, 10),
];
/// A smaller effort leaves out the grids of more stations than it has thousandths.
const STATIONS_PER_EFFORT: usize = 10_000;
const SCENARIOS: usize = 30;

/// A run's report, and its simulated seconds for each second of processor time and of the day.
struct Timed {
    report: Report,
    speeds: [f64; 2],
}

pub(crate) fn speed(cx: &Context<'_>) -> Result<Vec<Table>> {
    let seconds = cx.scaled(MILLIS).max(LEAST_MILLIS) as f64 / 1e3;
    let fits = |grid: &(u32, u32, u32)| grid.0.pow(2) as usize <= cx.scaled(STATIONS_PER_EFFORT);
    let grids: Vec<_> = GRIDS.into_iter().filter(fits).collect();
    let mut threads = vec![1, workers::count(cx.options.threads)];
    threads.dedup();
    let timed = |text: String, &count: &usize| {
        time(&text, cx.options.seed, count)
            .inspect(|_| cx.finish_one_of(grids.len() + threads.len()))
    };
    let on_frame = grids.iter().map(|&it| timed(grid(it, seconds), &1));
    let on_frame = on_frame.collect::<Result<Vec<_>>>()?;
    let on_iq = threads.iter().map(|it| timed(room(seconds / 5.0), it));
    let on_iq = on_iq.collect::<Result<Vec<_>>>()?;

    let method = format!(
        "Simulated seconds per CPU second, start-up included. Square grids with the default path \
         loss run for {} s at 6 Mb/s, from {START_S} s on with five flows of 20 x 1,024 bytes a \
         second along rows. Fading has 50 ns of delay spread.",
        START_S + seconds
    );
    let of_grids =
        |value: fn(&(u32, u32, u32)) -> u32| grids.iter().map(move |it| value(it).into());
    let speeds = |runs: &[Timed], clock: usize| -> Vec<_> {
        runs.iter().map(|it| it.speeds[clock]).collect()
    };
    let speed = Column("real_time", "times real time", 2);
    let frame = Table::new("simulator_speed", "Speed of the frame medium", method)
        .with(
            Column("stations", "stations", 0),
            of_grids(|it| it.0.pow(2)),
        )
        .with(Column("spacing_m", "metres apart", 0), of_grids(|it| it.1))
        .with(Column("doppler_hz", "fading (Hz)", 0), of_grids(|it| it.2))
        .with(speed, speeds(&on_frame, 0))
        .with(
            Column("delivered_percent", "delivered (%)", 1),
            on_frame.iter().map(|it| delivered_percent(&it.report)),
        );
    let method = "Five stations in a room each saturate the air with 1,500-byte packets. \
                  Simulated seconds per CPU second, and per second of the day, which other load changes.";
    let iq = Table::new("iq_speed", "Speed of the iq medium", method.to_owned())
        .with(
            Column("threads", "threads", 0),
            threads.iter().map(|&it| it as f64),
        )
        .with(speed, speeds(&on_iq, 0))
        .with(
            Column("wall_real_time", "by the clock", 2),
            speeds(&on_iq, 1),
        )
        .with(
            Column("goodput_mbps", "Mb/s", 2),
            on_iq.iter().map(|it| goodput(&it.report)),
        );
    Ok(vec![frame, iq])
}

pub(crate) fn media(cx: &Context<'_>) -> Result<Vec<Table>> {
    let seconds = cx.scaled(MILLIS / 2).max(LEAST_MILLIS / 7) as f64 / 1e3;
    let first = cx.options.seed.wrapping_sub(1) % (1 << 32) * SCENARIOS as u64;
    let numbers: Vec<_> = (first..).take(SCENARIOS).collect();
    let pairs = cx.map(&numbers, |&number| {
        let on = |medium| -> Result<f64> {
            let text = format!("medium = '{medium}'\n{}", small_scenario(number, seconds));
            let scenario = Scenario::parse("the benchmark", &text)?;
            Ok(goodput(&softmesh_sim::run(&scenario, &mut ())?))
        };
        Ok([on("frame")?, on("iq")?])
    })?;
    let differences = pairs.iter().map(|[frame, iq]| 100.0 * (frame / iq - 1.0));
    let sizes = differences.clone().map(f64::abs);
    let method = format!(
        "Mb/s of all flows over {seconds} simulated seconds, in generated scenarios of two to five \
         stations. The media differ by {:.1} % on average, and by {:.1} % at most.",
        sizes.clone().sum::<f64>() / SCENARIOS as f64,
        sizes.fold(0.0, f64::max),
    );
    let table = Table::new("media", "Goodput on the two media", method)
        .with(
            Column("scenario", "scenario", 0),
            numbers.iter().map(|&it| it as f64),
        )
        .with(
            Column("frame_mbps", "frame", 2),
            pairs.iter().map(|it| it[0]),
        )
        .with(Column("iq_mbps", "iq", 2), pairs.iter().map(|it| it[1]))
        .with(
            Column("difference_percent", "difference (%)", 1),
            differences,
        );
    Ok(vec![table])
}

fn time(text: &str, seed: u64, threads: usize) -> Result<Timed> {
    let (cpu, wall) = (CpuClock::ThisProcess.now(), Instant::now());
    let mut scenario = Scenario::parse("the benchmark", text)?;
    scenario.seed = seed;
    let mut simulation = Simulation::new(&scenario)?;
    simulation.set_threads(NonZeroUsize::new(threads).unwrap_or(NonZeroUsize::MIN));
    simulation.run_until(scenario.duration())?;
    let report = simulation.finish()?;
    let times = [CpuClock::ThisProcess.now() - cpu, wall.elapsed()];
    Ok(Timed {
        speeds: times.map(|time| report.simulated_s / time.as_secs_f64()),
        report,
    })
}

fn grid((side, spacing_m, doppler_hz): (u32, u32, u32), seconds: f64) -> String {
    let (end_s, spread_ns) = (START_S + seconds, if doppler_hz > 0 { 50 } else { 0 });
    let mut text = format!(
        "duration_s = {end_s}\nmesh = {{ rate = 6 }}\n\
         layout = {{ kind = 'grid', rows = {side}, columns = {side}, spacing_m = {spacing_m} }}\n\
         propagation = {{ doppler_hz = {doppler_hz}, delay_spread_ns = {spread_ns} }}\n"
    );
    for flow in 0..5 {
        let before = flow * (side - 1) / 4 * side;
        let (from, to) = (before + 1, before + side);
        let (start_s, stop_s) = (START_S + 0.01 * f64::from(flow), end_s - 0.5);
        text += &format!(
            "[[flow]]\nfrom = 'n{from}'\nto = 'n{to}'\nbytes = 1024\npackets_per_s = 20\n\
             start_s = {start_s}\nstop_s = {stop_s}\n"
        );
    }
    text
}

fn room(seconds: f64) -> String {
    let mut text = format!(
        "duration_s = {}\nmedium = 'iq'\nlayout = {{ kind = 'line', count = 5, spacing_m = 3 }}\n",
        0.2 + seconds
    );
    for from in 1..=5 {
        let to = from % 5 + 1;
        text += &format!(
            "[[flow]]\nfrom = 'n{from}'\nto = 'n{to}'\nbytes = 1500\n\
             packets_per_s = 'saturate'\nstart_s = 0.2\n"
        );
    }
    text
}

fn goodput(report: &Report) -> f64 {
    report.flows.iter().map(|flow| flow.goodput_mbps).sum()
}

fn delivered_percent(report: &Report) -> f64 {
    let counts = report.flows.iter().map(|flow| (flow.sent, flow.delivered));
    let (sent, delivered) = counts.fold((0, 0), |sum, it| (sum.0 + it.0, sum.1 + it.1));
    100.0 * delivered as f64 / sent as f64
}
