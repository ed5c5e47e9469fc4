//! The image half of a map.

use std::fs::File;
use std::io::{BufRead, BufReader, Cursor, Read, Seek, SeekFrom};
use std::path::Path;

use ddnav_core::InputError;
use ddnav_core::limits::MAX_MAP_CELLS;
use image::codecs::bmp::BmpDecoder;
use image::codecs::png::PngDecoder;
use image::codecs::pnm::{PnmDecoder, SampleEncoding};
use image::{DynamicImage, ImageDecoder, ImageError, ImageFormat, Limits};

use crate::{Grid, Lattice};

/// An image as 8-bit grey, top row first.
pub(super) struct Picture {
    pub(super) width: usize,
    pub(super) height: usize,
    greys: Vec<u8>,
    /// For each pixel, whether it is not opaque. Empty if the image has no alpha.
    translucent: Vec<bool>,
}

impl Picture {
    pub(super) fn has_grey(&self, grey: u8) -> bool {
        self.greys.contains(&grey)
    }

    /// The cells that `rule` gives for each grey, bottom row first.
    pub(super) fn into_cells(self, rule: &[i8; 256], heed_alpha: bool) -> Vec<i8> {
        let mut cells: Vec<i8> = self.greys.into_iter().map(|grey| rule[usize::from(grey)]).collect();
        for (cell, translucent) in cells.iter_mut().zip(self.translucent) {
            if translucent && heed_alpha {
                *cell = Grid::UNKNOWN;
            }
        }
        let (upper, lower) = cells.split_at_mut(self.height / 2 * self.width);
        for (top, bottom) in upper.chunks_exact_mut(self.width).zip(lower.rchunks_exact_mut(self.width)) {
            top.swap_with_slice(bottom);
        }
        cells
    }
}

pub(super) fn has_image_extension(path: &Path) -> bool {
    ImageFormat::from_path(path).is_ok()
}

/// Reads an image of the kind that its content shows, whatever its name.
pub(super) fn read(path: &Path) -> Result<Picture, InputError> {
    let mut file = BufReader::new(File::open(path).map_err(broken)?);
    let file_bytes = file.get_ref().metadata().map_err(broken)?.len();
    // Editors put a byte-order mark before an ASCII image.
    if file.fill_buf().map_err(broken)?.starts_with(b"\xef\xbb\xbfP") {
        file.consume(3);
    }
    // The most pixels that a byte of each format can hold: by deflate at one bit a pixel, by run lengths, and plainly.
    match image::guess_format(file.fill_buf().map_err(broken)?) {
        Ok(ImageFormat::Png) => {
            decode(PngDecoder::with_limits(file, Limits::default()).map_err(broken)?, file_bytes, 1032 * 8)
        }
        Ok(ImageFormat::Bmp) => decode(BmpDecoder::new(file).map_err(broken)?, file_bytes, 128),
        Ok(ImageFormat::Pnm) => decode(open_pnm(file, file_bytes)?, file_bytes, 8),
        _ => Err(InputError::new("is not a PGM, PNG or BMP image")),
    }
}

/// A binary PGM has nothing but its header to say where rows end, so surplus bytes would shift or shear the map.
fn open_pnm(mut file: BufReader<File>, file_bytes: u64) -> Result<impl ImageDecoder, InputError> {
    let start = file.stream_position().map_err(broken)?;
    let probe = PnmDecoder::new(&mut file).map_err(broken)?;
    let ((width, height), pixel_bytes) = (probe.dimensions(), probe.total_bytes());
    let is_binary = probe.subtype().sample_encoding() == SampleEncoding::Binary;
    Lattice::check_size(width as usize, height as usize)?;
    let end = file.stream_position().map_err(broken)?;
    let surplus = if is_binary { file_bytes.saturating_sub(end + pixel_bytes) } else { 0 };
    if surplus >= u64::from(width.min(height)).max(4) {
        return Err(InputError::new(format!("has more pixels than the {width} x {height} that its header states")));
    }
    let mut header = Vec::new();
    file.seek(SeekFrom::Start(start)).map_err(broken)?;
    file.by_ref().take(end - start).read_to_end(&mut header).map_err(broken)?;
    if surplus > 0 && header.ends_with(b"\r") && file.fill_buf().map_err(broken)?.starts_with(b"\n") {
        file.consume(1);
    }
    PnmDecoder::new(Cursor::new(header).chain(file)).map_err(broken)
}

fn decode(decoder: impl ImageDecoder, file_bytes: u64, pixels_per_byte: u64) -> Result<Picture, InputError> {
    let (width, height) = (decoder.dimensions().0 as usize, decoder.dimensions().1 as usize);
    Lattice::check_size(width, height)?;
    if (width * height) as u64 > file_bytes.saturating_mul(pixels_per_byte) {
        return Err(InputError::new(format!("is cut short: {file_bytes} bytes cannot hold {width} x {height} pixels")));
    }
    if decoder.total_bytes() > 4 * MAX_MAP_CELLS as u64 {
        return Err(InputError::new(format!(
            "is over the limit of {} bytes once decoded: save it as 8-bit grey",
            4 * MAX_MAP_CELLS
        )));
    }
    let (greys, translucent) = match DynamicImage::from_decoder(decoder).map_err(broken)? {
        DynamicImage::ImageLuma8(image) => (image.into_raw(), Vec::new()),
        image => match image.as_flat_samples_u16() {
            Some(deep) => flatten(deep.samples, image.color().channel_count().into(), u16::MAX),
            None => flatten(image.as_bytes(), image.color().channel_count().into(), u8::MAX),
        },
    };
    Ok(Picture { width, height, greys, translucent })
}

/// The grey of each pixel and, if there is an alpha channel, whether it is translucent.
fn flatten<T: Copy + Into<u32>>(samples: &[T], channels: usize, white: T) -> (Vec<u8>, Vec<bool>) {
    let eight_bits = |weighted: u32| ((f64::from(weighted) * (0.255 / f64::from(white.into()))) + 0.5) as u8;
    // Rec. 601 luma, as GraphicsMagick gives it to Nav2.
    let grey = |pixel: &[T]| match *pixel {
        [red, green, blue, ..] => eight_bits(299 * red.into() + 587 * green.into() + 114 * blue.into()),
        _ => eight_bits(1000 * pixel[0].into()),
    };
    let alphas = samples.chunks_exact(channels).filter(|_| channels.is_multiple_of(2)).map(|pixel| pixel[channels - 1]);
    let translucent = alphas.map(|alpha| eight_bits(1000 * alpha.into()) < u8::MAX).collect();
    (samples.chunks_exact(channels).map(grey).collect(), translucent)
}

fn broken(error: impl Into<ImageError>) -> InputError {
    match error.into() {
        ImageError::IoError(error) if error.kind() == std::io::ErrorKind::UnexpectedEof => {
            InputError::new("is cut short: it has fewer pixels than its header states")
        }
        ImageError::IoError(error) => InputError::new(format!("cannot be read: {error}")),
        error => InputError::new(format!("is broken: {}", error.to_string().replace(char::is_control, " "))),
    }
}
