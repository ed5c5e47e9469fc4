//! Streams the messages of an MCAP file, whole or cut off, in the order of recording.
//!
//! Reading needs five kinds of record. The `mcap` crate would bring thirty more crates and two C libraries.

use std::collections::BTreeMap;
use std::io::{Error, ErrorKind, Read, Result, Seek, SeekFrom};
use std::ops::ControlFlow;

use ddnav_core::limits::MAX_LOG_RECORD_BYTES;
use ruzstd::decoding::StreamingDecoder;

pub(super) const MAGIC: &[u8] = b"\x89MCAP0\r\n";
pub(super) const ZSTD_MAGIC: &[u8] = &[0x28, 0xb5, 0x2f, 0xfd];

const FOOTER: u8 = 2;
const SCHEMA: u8 = 3;
const CHANNEL: u8 = 4;
const MESSAGE: u8 = 5;
const CHUNK: u8 = 6;
const CHUNK_INDEX: u8 = 8;

#[derive(Debug)]
pub(super) struct Message<'a> {
    pub topic: &'a str,
    /// Such as `sensor_msgs/msg/Imu`.
    pub schema: &'a str,
    /// When it was recorded, s.
    pub time: f64,
    pub data: &'a [u8],
}

type Visitor<'a> = &'a mut dyn FnMut(&Message) -> ControlFlow<()>;

/// Shows each message to `visit` until it breaks. On an error, all that came before has been shown.
pub(super) fn read(mut file: impl Read + Seek, visit: Visitor) -> Result<()> {
    let mut reader = Reader {
        visit,
        stopped: false,
        schemas: BTreeMap::new(),
        channels: BTreeMap::new(),
        chunks: Vec::new(),
        queue: BTreeMap::new(),
        queued: (0, 0),
        records: Vec::new(),
    };
    let packed = array::<4>(&mut file)? == ZSTD_MAGIC;
    let indexed = !packed && reader.summary(&mut file).is_ok() && !reader.chunks.is_empty();
    file.rewind()?;
    let outcome = if indexed && !reader.channels.is_empty() {
        reader.by_index(file)
    } else if packed {
        reader.in_turn(StreamingDecoder::new(file).map_err(Error::other)?)
    } else {
        reader.in_turn(file)
    };
    reader.deliver(u64::MAX);
    outcome
}

struct Reader<'a> {
    visit: Visitor<'a>,
    stopped: bool,
    schemas: BTreeMap<u16, String>,
    /// Each channel's topic and schema.
    channels: BTreeMap<u16, (String, u16)>,
    /// Each chunk's first time and its offset, from the index.
    chunks: Vec<(u64, u64)>,
    /// Messages that a later chunk may still precede: channel and data, by time and number.
    queue: BTreeMap<(u64, u64), (u16, Vec<u8>)>,
    /// How many messages have been queued, and the bytes in the queue.
    queued: (u64, usize),
    /// A buffer for the chunk being unpacked.
    records: Vec<u8>,
}

impl Reader<'_> {
    /// Reads the schemas, channels and chunk index at the end of a whole file.
    fn summary(&mut self, file: &mut (impl Read + Seek)) -> Result<()> {
        // The footer's three fields and the magic.
        file.seek(SeekFrom::End(-28))?;
        let (start, rest) = (u64(file)?, array::<20>(file)?);
        if start == 0 || !rest.ends_with(MAGIC) {
            return Err(Error::other("no summary"));
        }
        file.seek(SeekFrom::Start(start))?;
        while self.record(file, false)? != FOOTER {}
        Ok(())
    }

    /// Takes the chunks by their times, since a script may have written one topic after the other.
    fn by_index(&mut self, mut file: impl Read + Seek) -> Result<()> {
        let mut chunks = std::mem::take(&mut self.chunks);
        chunks.sort_unstable();
        chunks.dedup();
        for (_, offset) in chunks {
            file.seek(SeekFrom::Start(offset))?;
            self.record(&mut file, true)?;
            if self.stopped {
                break;
            }
        }
        Ok(())
    }

    fn in_turn(&mut self, mut source: impl Read) -> Result<()> {
        if array::<8>(&mut source)? != MAGIC {
            return Err(Error::other("not an MCAP file"));
        }
        while !self.stopped {
            match self.record(&mut source, true)? {
                FOOTER => break,
                MESSAGE => self.deliver(u64::MAX),
                _ => {}
            }
        }
        Ok(())
    }

    /// Reads one record, and returns its kind.
    fn record(&mut self, source: &mut dyn Read, may_be_chunk: bool) -> Result<u8> {
        let ([kind], length) = (array(source)?, u64(source)?);
        let body = &mut source.take(length);
        match kind {
            SCHEMA => {
                self.schemas.insert(u16(body)?, string(body)?);
            }
            CHANNEL => {
                let (id, schema) = (u16(body)?, u16(body)?);
                self.channels.insert(id, (string(body)?, schema));
            }
            MESSAGE => {
                let (channel, _sequence, time, _published) = (u16(body)?, u32(body)?, u64(body)?, u64(body)?);
                let data = bytes(body.limit(), body)?;
                self.queued = (self.queued.0 + 1, self.queued.1 + data.len() + size_of::<[u64; 8]>());
                self.queue.insert((time, self.queued.0), (channel, data));
                self.deliver(0);
            }
            CHUNK if may_be_chunk => self.chunk(body)?,
            CHUNK_INDEX => {
                let (start, _end, offset) = (u64(body)?, u64(body)?, u64(body)?);
                self.chunks.push((start, offset));
            }
            _ => {}
        }
        std::io::copy(body, &mut std::io::sink())?;
        if body.limit() > 0 { Err(cut_off()) } else { Ok(kind) }
    }

    fn chunk(&mut self, body: &mut dyn Read) -> Result<()> {
        let (start, _end, size, crc) = (u64(body)?, u64(body)?, within_limit(u64(body)?)?, u32(body)?);
        let (compression, packed_size) = (string(body)?, u64(body)?);
        self.deliver(start);
        let (mut packed, mut records) = (body.take(packed_size), std::mem::take(&mut self.records));
        records.clear();
        let unpacked = match compression.as_str() {
            "" => packed.take(size).read_to_end(&mut records),
            "zstd" => StreamingDecoder::new(&mut packed).map_err(Error::other)?.take(size).read_to_end(&mut records),
            "lz4" => lz4_flex::frame::FrameDecoder::new(packed).take(size).read_to_end(&mut records),
            _ => return Err(Error::other(format!("unknown compression {compression:?}"))),
        };
        let whole = records.len() as u64 == size;
        if whole && crc != 0 && crc != crc32fast::hash(&records) {
            return Err(Error::other("a chunk fails its checksum"));
        }
        let mut rest = records.as_slice();
        while !rest.is_empty() {
            self.record(&mut rest, false)?;
        }
        self.records = records;
        unpacked.and(if whole { Ok(()) } else { Err(cut_off()) })
    }

    /// Shows the messages up to `time`, and more if the queue has grown too large.
    fn deliver(&mut self, time: u64) {
        while let Some(first) = self.queue.first_entry() {
            if first.key().0 > time && self.queued.1 < MAX_LOG_RECORD_BYTES {
                break;
            }
            let ((time, _), (channel, data)) = first.remove_entry();
            self.queued.1 -= data.len() + size_of::<[u64; 8]>();
            if let (Some((topic, schema)), false) = (self.channels.get(&channel), self.stopped) {
                let schema = self.schemas.get(schema).map_or("", String::as_str);
                self.stopped =
                    (self.visit)(&Message { topic, schema, time: time as f64 * 1e-9, data: &data }).is_break();
            }
        }
    }
}

fn cut_off() -> Error {
    Error::new(ErrorKind::UnexpectedEof, "it ends within a record")
}

fn within_limit(size: u64) -> Result<u64> {
    let error = || Error::other(format!("a record of {size} bytes is over the limit of {MAX_LOG_RECORD_BYTES}"));
    if size <= MAX_LOG_RECORD_BYTES as u64 { Ok(size) } else { Err(error()) }
}

/// Beyond the largest usual cloud, the buffer grows with what is really there, so a length that lies costs little.
fn bytes(count: u64, source: &mut dyn Read) -> Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(within_limit(count)?.min(1 << 25) as usize);
    if source.take(count).read_to_end(&mut bytes)? as u64 == count { Ok(bytes) } else { Err(cut_off()) }
}

fn string(source: &mut dyn Read) -> Result<String> {
    match u32(source)? {
        length @ 0..=1024 => String::from_utf8(bytes(length.into(), source)?).map_err(Error::other),
        _ => Err(Error::other("a name is over 1024 bytes long")),
    }
}

fn array<const N: usize>(source: &mut dyn Read) -> Result<[u8; N]> {
    let mut bytes = [0; N];
    source
        .read_exact(&mut bytes)
        .map_err(|error| if error.kind() == ErrorKind::UnexpectedEof { cut_off() } else { error })?;
    Ok(bytes)
}

fn u16(source: &mut dyn Read) -> Result<u16> {
    array(source).map(u16::from_le_bytes)
}

fn u32(source: &mut dyn Read) -> Result<u32> {
    array(source).map(u32::from_le_bytes)
}

fn u64(source: &mut dyn Read) -> Result<u64> {
    array(source).map(u64::from_le_bytes)
}
