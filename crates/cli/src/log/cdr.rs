//! Reads CDR, the encoding of ROS 2 messages. Every read gives `None` past the end of the data.

pub(super) struct Cdr<'a> {
    /// After the four bytes of the encapsulation, from where values are aligned.
    data: &'a [u8],
    position: usize,
    big_endian: bool,
}

impl<'a> Cdr<'a> {
    pub(super) fn new(message: &'a [u8]) -> Option<Self> {
        let ([0, order @ (0 | 1), _, _], data) = message.split_first_chunk()? else { return None };
        Some(Self { data, position: 0, big_endian: *order == 0 })
    }

    fn take(&mut self, count: usize) -> Option<&'a [u8]> {
        let bytes = self.data.get(self.position..)?.get(..count)?;
        self.position += count;
        Some(bytes)
    }

    /// The next value's bytes, least significant first.
    fn aligned<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.position = self.position.next_multiple_of(N);
        let mut bytes: [u8; N] = self.take(N)?.try_into().ok()?;
        if self.big_endian {
            bytes.reverse();
        }
        Some(bytes)
    }

    pub(super) fn u8(&mut self) -> Option<u8> {
        self.aligned().map(u8::from_le_bytes)
    }

    pub(super) fn u32(&mut self) -> Option<u32> {
        self.aligned().map(u32::from_le_bytes)
    }

    pub(super) fn f32(&mut self) -> Option<f32> {
        self.aligned().map(f32::from_le_bytes)
    }

    pub(super) fn f64(&mut self) -> Option<f64> {
        self.aligned().map(f64::from_le_bytes)
    }

    pub(super) fn f64s<const N: usize>(&mut self) -> Option<[f64; N]> {
        let mut values = [0.0; N];
        for value in &mut values {
            *value = self.f64()?;
        }
        Some(values)
    }

    pub(super) fn bytes(&mut self) -> Option<&'a [u8]> {
        let count = self.u32()?;
        self.take(count as usize)
    }

    pub(super) fn string(&mut self) -> Option<&'a str> {
        Some(std::str::from_utf8(self.bytes()?).ok()?.trim_end_matches('\0'))
    }

    /// A sequence of at most `limit` items. It grows as they are read, whatever length is stated.
    pub(super) fn list<T>(&mut self, limit: usize, mut item: impl FnMut(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        let count = Some(self.u32()? as usize).filter(|count| *count <= limit)?;
        (0..count).map(|_| item(self)).collect()
    }

    /// A `std_msgs/Header`: the stamp in seconds, and the frame.
    pub(super) fn header(&mut self) -> Option<(f64, &'a str)> {
        let stamp = f64::from(self.u32()? as i32) + f64::from(self.u32()?) * 1e-9;
        Some((stamp, self.frame()?))
    }

    /// A frame's name, without the slash that ROS 1 allowed before it.
    pub(super) fn frame(&mut self) -> Option<&'a str> {
        Some(self.string()?.trim_start_matches('/'))
    }
}
