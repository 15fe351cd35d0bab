//! Prometheus: as text, and through prometheus-client.
//!
//! The text is written here because prometheus-client writes OpenMetrics, whose counters a parser
//! of the Prometheus text format (promtool's, for one) takes for untyped.

use alloc::string::String;
use alloc::vec::Vec;
use core::fmt::{self, Write};

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric};
use prometheus_client::metrics::MetricType;
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::gauge::ConstGauge;

use super::series::{Family, families};
use crate::{Registry, Value};

impl Registry {
    /// The Prometheus text format, to serve as `text/plain; version=0.0.4`.
    ///
    /// ```text
    /// # HELP cache_gets_total Requests to the cache.
    /// # TYPE cache_gets_total counter
    /// cache_gets_total{cache="answers",result="hit"} 3
    /// ```
    pub fn to_prometheus(&self) -> String {
        let mut text = String::new();
        for family in families(&self.snapshots()) {
            write_family(&mut text, &family).expect("writing to a string cannot fail");
        }
        text
    }
}

fn write_family(text: &mut String, family: &Family<'_>) -> fmt::Result {
    let name = family.name();
    writeln!(text, "# HELP {name} {}", escape(family.help))?;
    writeln!(text, "# TYPE {name} {}", if family.is_counter { "counter" } else { "gauge" })?;
    for series in &family.series {
        let label =
            |&(key, value)| alloc::format!("{key}=\"{}\"", escape(value).replace('"', "\\\""));
        let labels: Vec<_> = series.labels.iter().map(label).collect();
        write!(text, "{name}{{{}}} ", labels.join(","))?;
        match series.value {
            Value::Counter(count) => writeln!(text, "{count}")?,
            Value::Gauge(f64::INFINITY) => writeln!(text, "+Inf")?,
            Value::Gauge(f64::NEG_INFINITY) => writeln!(text, "-Inf")?,
            Value::Gauge(level) => writeln!(text, "{level}")?,
        }
    }
    Ok(())
}

fn escape(text: &str) -> String {
    text.replace('\\', "\\\\").replace('\n', "\\n")
}

/// Pass a boxed clone to prometheus-client's `Registry::register_collector`.
impl Collector for Registry {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        for family in families(&self.snapshots()) {
            let kind = if family.is_counter { MetricType::Counter } else { MetricType::Gauge };
            // prometheus-client escapes label values, but writes help as it is.
            let help = family.help.replace(['\n', '\\', '"'], " ");
            let mut encoder = encoder.encode_descriptor(&family.stem, &help, None, kind)?;
            for series in &family.series {
                let encoder = encoder.encode_family(&series.labels)?;
                match series.value {
                    Value::Counter(count) => ConstCounter::new(count).encode(encoder)?,
                    Value::Gauge(level) => ConstGauge::new(level).encode(encoder)?,
                }
            }
        }
        Ok(())
    }
}
