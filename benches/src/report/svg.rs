//! Draws line and bar charts as SVG.

use super::{escape, number, unescape};

pub(super) const COLOURS: [&str; 9] = [
    "#d1495b", "#00798c", "#edae49", "#30638e", "#66a182", "#8d6a9f", "#7a7a7a", "#a0522d", "#222",
];

#[derive(Clone, Copy)]
pub(super) enum Scale {
    Linear,
    Log,
}

/// Lines over evenly spaced, labelled positions.
pub(super) struct LineChart {
    pub(super) title: String,
    axes: String,
    scale: Scale,
    positions: Vec<String>,
    lines: Vec<Line>,
}

struct Line {
    name: String,
    points: Vec<(usize, f64)>,
}

impl LineChart {
    pub(super) fn new(title: String, axes: String, scale: Scale) -> Self {
        Self { title, axes, scale, positions: Vec::new(), lines: Vec::new() }
    }

    /// Positions must come in order.
    pub(super) fn add(&mut self, name: String, position: &str, value: f64) {
        if self.positions.last().is_none_or(|last| last != position) {
            self.positions.push(position.into());
        }
        let point = (self.positions.len() - 1, value);
        match self.lines.iter_mut().find(|line| line.name == name) {
            Some(line) => line.points.push(point),
            None => self.lines.push(Line { name, points: vec![point] }),
        }
    }

    /// `None` if there is no line to draw.
    pub(super) fn render(&self) -> Option<String> {
        let steps = self.positions.len().checked_sub(1).filter(|&n| n > 0)? as f64;
        let values = || self.lines.iter().flat_map(|line| &line.points).map(|p| p.1);
        let high = values().fold(1e-9, f64::max);
        let low = values().fold(high / 2.0, f64::min).max(1e-3);
        let x = |position: usize| 65.0 + 280.0 * position as f64 / steps;
        let y = |value: f64| match self.scale {
            Scale::Linear => 220.0 - 170.0 * value / high,
            Scale::Log => 220.0 - 170.0 * (value.max(low) / low).ln() / (high / low).ln(),
        };

        let mut body = text(10.0, 16.0, "font-weight=\"bold\"", &self.title);
        body += &text(10.0, 33.0, "", &self.axes);
        for fraction in [0.0, 0.25, 0.5, 0.75, 1.0] {
            let value = match self.scale {
                Scale::Linear => high * fraction,
                Scale::Log => low * (high / low).powf(fraction),
            };
            body += &format!("<path d=\"M65 {:.1}H345\" stroke=\"#ddd\"/>", y(value));
            body += &text(58.0, y(value) + 4.0, "text-anchor=\"end\"", &number(value));
        }
        for (position, label) in self.positions.iter().enumerate() {
            body += &text(x(position), 238.0, "text-anchor=\"middle\"", label);
        }
        for (row, (line, colour)) in self.lines.iter().zip(COLOURS.iter().cycle()).enumerate() {
            let points = line.points.iter().map(|&(p, v)| format!("{:.1},{:.1} ", x(p), y(v)));
            body += &format!(
                "<polyline points=\"{}\" fill=\"none\" stroke=\"{colour}\" stroke-width=\"2\"/>",
                points.collect::<String>()
            );
            let fill = format!("fill=\"{colour}\"");
            body += &text(358.0, 56.0 + 16.0 * row as f64, &fill, &line.name);
        }
        Some(frame(540.0, 255.0, &body))
    }
}

/// One ratio, as [`ratio_bars`] draws it.
#[derive(Clone, Debug)]
pub(crate) struct Bar {
    pub(crate) label: String,
    figure: String,
    /// Negative for a loss.
    length: f64,
}

impl Bar {
    pub(crate) fn new(label: String, ratio: f64) -> Self {
        let length = (110.0 * ratio.log10()).clamp(-110.0, 260.0);
        Self { label, figure: format!("{} ×", number(ratio)), length }
    }

    /// The bars of a chart that [`ratio_bars`] drew, or `None` if it is not one.
    pub(crate) fn read_all(chart: &str) -> Option<Vec<Self>> {
        fn between<'a>(text: &'a str, start: &str, end: char) -> Option<&'a str> {
            Some(text.split_once(start)?.1.split_once(end)?.0)
        }
        let read = |row: &str| {
            let (label, rest) = row.split_once("</text>")?;
            let (path, figure) = rest.split_once("<path d=")?.1.split_once("<text")?;
            Some(Self {
                label: unescape(label),
                figure: between(figure, ">", '<')?.into(),
                length: between(path, "h", 'v')?.parse().ok()?,
            })
        };
        // A merge conflict would show some bars twice.
        if !chart.starts_with("<svg") || chart.contains("\n<<<<<<<") {
            return None;
        }
        chart.split("text-anchor=\"end\">").skip(1).map(read).collect()
    }
}

/// Bars that grow right from 1 × for a win and left for a loss.
pub(crate) fn ratio_bars(title: &str, bars: &[Bar]) -> String {
    const ONE: f64 = 640.0;
    let mut body = text(10.0, 18.0, "font-weight=\"bold\"", title);
    for (row, Bar { label, figure, length }) in bars.iter().enumerate() {
        let y = 30.0 + 16.0 * row as f64;
        let colour = if length.is_sign_negative() { COLOURS[0] } else { COLOURS[1] };
        body += &text(520.0, y + 10.0, "text-anchor=\"end\"", label);
        body += &format!("<path d=\"M{ONE} {y}h{length:.1}v12H{ONE}z\" fill=\"{colour}\"/>");
        body += &text(ONE + length.max(0.0) + 5.0, y + 10.0, "", figure);
    }
    let height = 40.0 + 16.0 * bars.len() as f64;
    body += &format!("<path d=\"M{ONE} 26V{}\" stroke=\"#222\"/>", height - 10.0);
    frame(960.0, height, &body)
}

pub(super) fn text(x: f64, y: f64, attributes: &str, words: &str) -> String {
    format!("<text x=\"{x:.1}\" y=\"{y:.1}\" {attributes}>{}</text>\n", escape(words))
}

pub(super) fn frame(width: f64, height: f64, body: &str) -> String {
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" \
         viewBox=\"0 0 {width} {height}\" font-family=\"sans-serif\" font-size=\"12\">\n\
         <rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n{body}</svg>\n"
    )
}
