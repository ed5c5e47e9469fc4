//! Text files and numbers as people save them.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::InputError;
use crate::limits::MAX_YAML_BYTES;

/// Reads and [`decode`]s a text file of at most `max_bytes`. Errors name the file.
pub fn read(path: &Path, max_bytes: u64) -> Result<String, InputError> {
    let unreadable = |error| InputError::new(format!("cannot read {}: {error}", path.display()));
    let too_large = || InputError::new(format!("{} is larger than the limit of {max_bytes} bytes", path.display()));
    let file = File::open(path).map_err(unreadable)?;
    if file.metadata().map_err(unreadable)?.len() > max_bytes {
        return Err(too_large());
    }
    // Pipes and devices report no length, so the read is capped as well.
    let mut bytes = Vec::new();
    file.take(max_bytes + 1).read_to_end(&mut bytes).map_err(unreadable)?;
    if bytes.len() as u64 > max_bytes { Err(too_large()) } else { Ok(decode(&bytes)) }
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, or else Windows-1252. Line ends become `\n`.
pub fn decode(bytes: &[u8]) -> String {
    let encoding = match (Encoding::for_bom(bytes), bytes) {
        (Some((marked, _)), _) => marked,
        (None, [1..=255, 0, ..]) => UTF_16LE,
        (None, [0, 1..=255, ..]) => UTF_16BE,
        _ if std::str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    };
    let (text, _) = encoding.decode_with_bom_removal(bytes);
    text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n")
}

/// Reads one finite number. A comma is taken as the decimal mark, and the typographic minus as a minus.
pub fn parse_number(text: &str) -> Option<f64> {
    let text = text.trim();
    let number = text.parse().or_else(|_| text.replace(',', ".").replace('\u{2212}', "-").parse());
    number.ok().filter(|number: &f64| number.is_finite())
}

/// Parses one YAML document. Deep nesting and aliases that blow up are refused.
pub fn parse_yaml(text: &str) -> Result<serde_json::Value, InputError> {
    // Text pasted from a web page may have a no-break space after each key.
    serde_saphyr::from_str(&text.replace(":\u{a0}", ": ")).map_err(|error| {
        let message = error.without_snippet().to_string();
        InputError::new(format!("not valid YAML: {}", message.lines().next().unwrap_or_default()))
    })
}

/// Reads a YAML file. Errors name the file.
pub fn read_yaml(path: &Path) -> Result<serde_json::Value, InputError> {
    parse_yaml(&read(path, MAX_YAML_BYTES)?).map_err(|error| error.within(path.display()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn encodings_decode_to_the_same_text() {
        let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<_>>();
        for bytes in [
            b"\xef\xbb\xbfa: caf\xc3\xa9\r\n".to_vec(),
            b"a: caf\xe9\r".to_vec(),
            utf16("\u{feff}a: café\r\n", u16::to_le_bytes),
            utf16("\u{feff}a: café\n", u16::to_be_bytes),
            utf16("a: café\n", u16::to_le_bytes),
        ] {
            assert_eq!(decode(&bytes), "a: café\n");
        }
    }

    #[test]
    fn nested_aliases_are_refused() {
        let levels = (1..30).map(|n| format!("a{n}: &a{n} [{}]\n", format!("*a{}, ", n - 1).repeat(9)));
        assert!(parse_yaml(&format!("a0: &a0 [1, 2]\n{}", levels.collect::<String>())).is_err());
    }
}
