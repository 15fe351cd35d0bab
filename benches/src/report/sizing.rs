//! The plot that answers "how big should my cache be?" for the user's own trace.

use super::number;
use super::svg::{COLOURS, frame, text};
use crate::harness::{Comparison, Metric, Role};
use crate::input::Trace;
use crate::suites::Suite;

const LEFT: f64 = 55.0;
const RIGHT: f64 = 655.0;
const TOP: f64 = 60.0;
const BOTTOM: f64 = 340.0;
const END: &str = "text-anchor=\"end\"";
const MIDDLE: &str = "text-anchor=\"middle\"";

/// Whether `comparison` is a point of the plot.
pub(super) fn is_point(comparison: &Comparison) -> bool {
    comparison.suite == Suite::DualcacheFf
        && comparison.workload.name.starts_with("your trace")
        && comparison.workload.capacity.is_some()
}

/// Hit ratio against capacity. `None` if the trace was not replayed.
pub(super) fn plot(trace: &Trace, results: &[Comparison]) -> Option<String> {
    let points = results.iter().filter(|c| is_point(c));
    let points: Vec<_> = points.filter_map(|c| Some((c.workload.capacity?, c))).collect();
    let (&(least, first), &(most, _)) = (points.first()?, points.last()?);
    let span = (most as f64 / least as f64).ln().max(f64::MIN_POSITIVE);
    let x = |capacity: usize| LEFT + (RIGHT - LEFT) * (capacity as f64 / least as f64).ln() / span;
    let best = trace.best_hit_ratio();
    let step = [1.0, 2.0, 5.0, 10.0].into_iter().find(|step| best <= step * 5.0).unwrap_or(20.0);
    let y = |ratio: f64| BOTTOM - (BOTTOM - TOP) * ratio / (step * 5.0);

    let title = format!("Hit ratio against capacity: {}", trace.name);
    let mut body = text(10.0, 20.0, "font-weight=\"bold\" font-size=\"14\"", &title);
    let (requests, distinct) = (trace.keys.len(), trace.distinct);
    body += &text(10.0, 39.0, "", &format!("{requests} requests for {distinct} distinct keys"));
    for ratio in (0..=5).map(|n| step * f64::from(n)) {
        body += &format!("<path d=\"M{LEFT} {:.1}H{RIGHT}\" stroke=\"#ddd\"/>", y(ratio));
        body += &text(LEFT - 7.0, y(ratio) + 4.0, END, &format!("{ratio}%"));
    }
    // From the right, so that the largest keeps its label where two are too close.
    let mut labelled = f64::INFINITY;
    for &(capacity, _) in points.iter().rev() {
        body += &format!("<path d=\"M{:.1} {TOP}V{BOTTOM}\" stroke=\"#eee\"/>", x(capacity));
        if labelled - x(capacity) >= 45.0 {
            labelled = x(capacity);
            body += &text(labelled, BOTTOM + 18.0, MIDDLE, &short(capacity));
        }
    }
    body += &text((LEFT + RIGHT) / 2.0, BOTTOM + 38.0, MIDDLE, "capacity (entries, log scale)");
    let dashes = "stroke=\"#222\" stroke-dasharray=\"5 4\"";
    body += &format!("<path d=\"M{LEFT} {:.1}H{RIGHT}\" {dashes}/>", y(best));
    let ceiling = format!("with room for every key: {}%", number(best));
    body += &text(LEFT + 5.0, y(best) - 5.0, "", &ceiling);

    // In reverse, so that ours is drawn on top.
    for (row, subject) in first.subjects.iter().enumerate().rev() {
        let colour = COLOURS[row % COLOURS.len()];
        let mut line = String::new();
        for &(capacity, comparison) in &points {
            let same = comparison.subjects.iter().find(|other| other.role == subject.role);
            let Some(ratio) = same.and_then(|s| s.reading(&Metric::HIT_RATIO)) else { continue };
            let (x, y) = (x(capacity), y(ratio.median));
            line += &format!("{x:.1},{y:.1} ");
            body += &format!("<circle cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"3\" fill=\"{colour}\"/>");
        }
        let width = if subject.role == Role::Ours { 3.0 } else { 1.5 };
        let stroke = format!("fill=\"none\" stroke=\"{colour}\" stroke-width=\"{width}\"");
        let legend = TOP + 10.0 + 18.0 * row as f64;
        body += &format!("<polyline points=\"{line}\" {stroke}/>");
        body += &format!("<path d=\"M{} {legend}h20\" {stroke}/>", RIGHT + 20.0);
        body += &text(RIGHT + 46.0, legend + 4.0, "", &first.label(&subject.role));
    }
    Some(frame(860.0, BOTTOM + 50.0, &body))
}

/// `20k` for 20,000.
fn short(count: usize) -> String {
    let (scale, suffix) = match count {
        0..1000 => return count.to_string(),
        1000..1_000_000 => (1e3, "k"),
        _ => (1e6, "M"),
    };
    format!("{}{suffix}", (count as f64 / scale * 10.0).round() / 10.0)
}
