//! Instants, as they are read, stored and shown.

use std::{
    fmt,
    ops::{Add, Sub},
    str::FromStr,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use jiff::{SignedDuration, civil, fmt::temporal::Pieces};
use serde::{Deserialize, Serialize};

use super::InvalidValue;

const MICROS_PER_MILLI: i64 = 1_000;
const MICROS_PER_HOUR: i64 = 3_600_000_000;
const EPOCH: civil::DateTime = civil::datetime(1970, 1, 1, 0, 0, 0, 0);
/// The end of the year 9999, the last that RFC 3339 can write.
const LAST_MICRO: i64 = 253_402_300_799_999_999;

/// An instant, written as RFC 3339 in UTC to the millisecond.
///
/// It counts microseconds so that things made in the same millisecond keep their order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Deserialize)]
#[serde(try_from = "String")]
#[cfg_attr(feature = "engine", derive(utoipa::ToSchema), schema(value_type = String, format = DateTime, description = "RFC 3339: in UTC in a response, with any offset in a request."))]
pub struct Timestamp(i64);

impl Timestamp {
    pub fn now() -> Self {
        Self(0) + SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default()
    }

    pub const fn from_micros(micros: i64) -> Self {
        Self(micros)
    }

    pub const fn micros(self) -> i64 {
        self.0
    }

    pub fn start_of_hour(self) -> Self {
        self.round_down(MICROS_PER_HOUR)
    }

    pub fn start_of_millisecond(self) -> Self {
        self.round_down(MICROS_PER_MILLI)
    }

    /// The time from `earlier` to this instant, or zero if it is not earlier.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_micros(self.0.saturating_sub(earlier.0).try_into().unwrap_or(0))
    }

    /// The date and time of day in UTC.
    pub fn to_utc(self) -> civil::DateTime {
        EPOCH.saturating_add(SignedDuration::from_micros(self.0))
    }

    fn round_down(self, unit: i64) -> Self {
        Self(self.0 - self.0.rem_euclid(unit))
    }
}

impl Add<Duration> for Timestamp {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        Self(self.0.saturating_add(span.as_micros().try_into().unwrap_or(i64::MAX)))
    }
}

impl Sub<Duration> for Timestamp {
    type Output = Self;

    fn sub(self, span: Duration) -> Self {
        Self(self.0.saturating_sub(span.as_micros().try_into().unwrap_or(i64::MAX)))
    }
}

impl FromStr for Timestamp {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let invalid = |problem| InvalidValue(format!("{problem}, such as 2030-01-31T09:00:00Z"));
        let pieces = Pieces::parse(text.trim()).map_err(|_| invalid("must be an RFC 3339 time"))?;
        let (Some(time), Some(offset)) = (pieces.time(), pieces.to_numeric_offset()) else {
            return Err(invalid("has no time zone: give a time that ends in Z or an offset"));
        };
        if has_fraction_in_offset(text) {
            return Err(invalid("must be an RFC 3339 time"));
        }
        // Civil arithmetic reaches 9999-12-31, which people write for "never"; jiff's instants do not.
        let local = pieces.date().to_datetime(time).duration_since(EPOCH);
        let micros = (local - SignedDuration::from_secs(offset.seconds().into())).as_micros();
        match i64::try_from(micros) {
            Ok(micros @ 0..=LAST_MICRO) => Ok(Self(micros).start_of_millisecond()),
            _ => Err(invalid("must be a time in the years 1970 to 9999")),
        }
    }
}

/// jiff accepts one, but hands over the offset in whole seconds.
fn has_fraction_in_offset(text: &str) -> bool {
    let without_zone_name = text.split_once('[').map_or(text, |(before, _)| before);
    let offset = without_zone_name.rsplit_once(['+', '-']).map_or("", |(_, offset)| offset);
    offset.contains(['.', ',']) && !offset.contains(['Z', 'z'])
}

impl TryFrom<String> for Timestamp {
    type Error = InvalidValue;

    fn try_from(text: String) -> Result<Self, InvalidValue> {
        text.parse()
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let utc = self.to_utc();
        match utc.millisecond() {
            0 => write!(f, "{utc:.0}Z"),
            _ => write!(f, "{utc:.3}Z"),
        }
    }
}

impl Serialize for Timestamp {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
