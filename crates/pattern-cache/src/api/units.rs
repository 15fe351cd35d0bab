//! Sizes and durations as people write them in a configuration.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// A duration, written as text with its unit.
#[derive(Clone, Copy)]
pub(super) struct Time(pub(super) Duration);

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(&humantime::format_duration(self.0))
    }
}

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_str(TimeText)
    }
}

struct TimeText;

impl de::Visitor<'_> for TimeText {
    type Value = Time;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(r#"a duration with its unit, such as "100ms" or "5m""#)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Time, E> {
        let invalid =
            |cause: &dyn fmt::Display| E::custom(format!("invalid duration {text:?}: {cause}"));
        // The parser takes `M` for months, and people write it for minutes.
        if text.split(|c: char| !c.is_alphabetic()).any(|unit| unit == "M") {
            let [minutes, months] = ["m", "months"].map(|unit| text.replace('M', unit));
            return Err(invalid(&format_args!("write {minutes:?} or {months:?}")));
        }
        humantime::parse_duration(text).map(Time).map_err(|cause| invalid(&cause))
    }
}

/// A number of bytes, written as a number or as text with an optional unit.
#[derive(Clone, Copy)]
pub(super) struct Size(pub(super) usize);

impl Serialize for Size {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        self.0.serialize(to)
    }
}

impl<'de> Deserialize<'de> for Size {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        if from.is_human_readable() {
            from.deserialize_any(SizeText)
        } else {
            usize::deserialize(from).map(Self)
        }
    }
}

struct SizeText;

impl de::Visitor<'_> for SizeText {
    type Value = Size;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(r#"a whole number of bytes, or a size such as "64 MiB""#)
    }

    fn visit_u64<E: de::Error>(self, bytes: u64) -> Result<Size, E> {
        let invalid = |_| E::invalid_value(de::Unexpected::Unsigned(bytes), &self);
        bytes.try_into().map(Size).map_err(invalid)
    }

    fn visit_i64<E: de::Error>(self, bytes: i64) -> Result<Size, E> {
        let invalid = |_| E::invalid_value(de::Unexpected::Signed(bytes), &self);
        bytes.try_into().map(Size).map_err(invalid)
    }

    fn visit_f64<E: de::Error>(self, bytes: f64) -> Result<Size, E> {
        let is_whole = bytes.fract() == 0.0 && (0.0..usize::MAX as f64).contains(&bytes);
        let invalid = || E::invalid_value(de::Unexpected::Float(bytes), &self);
        is_whole.then_some(Size(bytes as usize)).ok_or_else(invalid)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Size, E> {
        let invalid = |cause| E::custom(format_args!("invalid size {text:?}: {cause}"));
        parse_size(text.trim()).map(Size).map_err(invalid)
    }
}

fn parse_size(text: &str) -> Result<usize, String> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let number = number.trim_end();
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let digits = format!("{whole}{fraction}");
    if digits.is_empty() || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err(r#"write a number with no sign or separators, as in "64 MiB""#.into());
    }

    let lower = unit.to_lowercase();
    let power = lower.chars().next().and_then(|prefix| "kmgt".find(prefix)).map(|at| at as u32 + 1);
    let scale: u128 = match (power, lower.get(1..)) {
        _ if matches!(&*lower, "" | "b" | "byte" | "bytes") => 1,
        (Some(power), Some("b")) => 1000u128.pow(power),
        (Some(power), Some("i" | "ib")) => 1024u128.pow(power),
        (Some(_), Some("")) => {
            let prefix = unit.to_uppercase();
            return Err(format!(r#"write "{number} {prefix}iB" or "{number} {prefix}B""#));
        }
        _ => return Err("the units are B, kB, MB, GB, TB, KiB, MiB, GiB and TiB".into()),
    };
    // `4.096` may be four thousand, and is no number of bytes otherwise.
    if scale == 1 && !fraction.is_empty() {
        return Err("write a whole number of bytes, or add a unit".into());
    }
    let bytes = || {
        let divisor = 10u128.checked_pow(fraction.len().try_into().ok()?)?;
        (digits.parse::<u128>().ok()?.checked_mul(scale)? / divisor).try_into().ok()
    };
    bytes().ok_or_else(|| "it is too large".into())
}
