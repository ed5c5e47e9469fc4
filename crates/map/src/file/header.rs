//! The YAML half of a map, and the pixel rule that it sets.

use ddnav_core::{InputError, Pose, text};
use serde_json::Value;

use crate::Grid;

#[derive(Clone, Copy, PartialEq)]
enum Mode {
    Trinary,
    Scale,
    Raw,
}

pub(super) struct Header {
    pub(super) image: String,
    pub(super) resolution: f64,
    pub(super) origin: Pose,
    pub(super) free_thresh: f64,
    occupied_thresh: f64,
    negate: bool,
    mode: Mode,
}

impl Header {
    pub(super) fn parse(document: &Value) -> Result<Self, InputError> {
        if !document.is_object() {
            return Err(InputError::new("not a map file: expected keys such as image, resolution and origin"));
        }
        let fraction = |value: &Value| number(value).filter(|number| (0.0..=1.0).contains(number));
        let header = Self {
            image: field(document, "image", "a file name", None, file_name)?,
            resolution: field(document, "resolution", "a number", None, number)?,
            origin: field(document, "origin", "[x, y, yaw], with decimal points", None, pose)?,
            free_thresh: field(document, "free_thresh", "a number from 0 to 1", None, fraction)?,
            occupied_thresh: field(document, "occupied_thresh", "a number from 0 to 1", None, fraction)?,
            negate: field(document, "negate", "0, 1, true or false", Some(false), flag)?,
            mode: field(document, "mode", "trinary, scale or raw", Some(Mode::Trinary), mode)?,
        };
        if header.mode != Mode::Raw && header.free_thresh > header.occupied_thresh {
            return Err(InputError::new("free_thresh is above occupied_thresh: are they swapped?"));
        }
        Ok(header)
    }

    pub(super) fn cell_for(&self, grey: u8) -> i8 {
        let shade = f64::from(grey) / 255.0;
        let occupancy = if self.negate { shade } else { 1.0 - shade };
        match self.mode {
            Mode::Raw if grey <= 100 => grey as i8,
            Mode::Raw => Grid::UNKNOWN,
            _ if occupancy <= self.free_thresh => Grid::FREE,
            _ if occupancy >= self.occupied_thresh => Grid::OCCUPIED,
            Mode::Trinary => Grid::UNKNOWN,
            Mode::Scale => (100.0 * (occupancy - self.free_thresh) / (self.occupied_thresh - self.free_thresh))
                .round_ties_even() as i8,
        }
    }

    /// Whether a pixel that is not opaque is unknown.
    pub(super) fn heeds_alpha(&self) -> bool {
        self.mode != Mode::Raw
    }
}

fn field<T>(
    document: &Value,
    key: &str,
    expected: &str,
    default: Option<T>,
    read: impl Fn(&Value) -> Option<T>,
) -> Result<T, InputError> {
    match &document[key] {
        Value::Null => default.ok_or_else(|| InputError::new(format!("{key} is missing; it must be {expected}"))),
        value => read(value)
            .ok_or_else(|| InputError::new(format!("{key} must be {expected}, not {:.80}", value.to_string()))),
    }
}

fn file_name(value: &Value) -> Option<String> {
    value.as_str().map(str::trim).filter(|name| !name.is_empty() && !name.contains(char::is_control)).map(String::from)
}

fn number(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| text::parse_number(value.as_str()?))
}

fn pose(value: &Value) -> Option<Pose> {
    match value {
        // With semicolons between the numbers, the commas at which YAML has split them are decimal marks.
        Value::Array(items) if value.to_string().contains(';') => {
            let parts = items.iter().map(|item| item.as_str().map_or_else(|| item.to_string(), String::from));
            parts.collect::<Vec<_>>().join(",").parse().ok()
        }
        Value::Array(items) => match &items[..] {
            [x, y, yaw] => Some(Pose::new(number(x)?, number(y)?, number(yaw)?)),
            _ => None,
        },
        _ => value.as_str()?.parse().ok(),
    }
}

fn flag(value: &Value) -> Option<bool> {
    let word = || value.as_str()?.trim().to_ascii_lowercase().parse().ok();
    value.as_bool().or_else(|| number(value).map(|number| number != 0.0)).or_else(word)
}

fn mode(value: &Value) -> Option<Mode> {
    match value.as_str()?.trim().to_ascii_lowercase().as_str() {
        "trinary" => Some(Mode::Trinary),
        "scale" => Some(Mode::Scale),
        "raw" => Some(Mode::Raw),
        _ => None,
    }
}
