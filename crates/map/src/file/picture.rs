//! The image half of a map.

use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use ddnav_core::InputError;
use image::{DynamicImage, ImageDecoder, ImageError, ImageFormat, ImageReader};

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
    let unreadable = |error: std::io::Error| InputError::new(format!("cannot be read: {error}"));
    let file = File::open(path).map_err(unreadable)?;
    let file_bytes = file.metadata().map_err(unreadable)?.len();
    let reader = ImageReader::new(BufReader::new(file)).with_guessed_format().map_err(unreadable)?;
    // The most pixels that a byte of each format can hold: by deflate at one bit a pixel, by run lengths, and plainly.
    let pixels_per_byte = match reader.format() {
        Some(ImageFormat::Png) => 1032 * 8,
        Some(ImageFormat::Bmp) => 128,
        Some(ImageFormat::Pnm) => 8,
        _ => return Err(InputError::new("is not a PGM, PNG or BMP image")),
    };
    let decoder = reader.into_decoder().map_err(broken)?;
    let (width, height) = (decoder.dimensions().0 as usize, decoder.dimensions().1 as usize);
    Lattice::check_size(width, height)?;
    if (width * height) as u64 > file_bytes.saturating_mul(pixels_per_byte) {
        return Err(InputError::new(format!("is cut short: {file_bytes} bytes cannot hold {width} x {height} pixels")));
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

fn broken(error: ImageError) -> InputError {
    match error {
        ImageError::IoError(error) if error.kind() == std::io::ErrorKind::UnexpectedEof => {
            InputError::new("is cut short: it has fewer pixels than its header states")
        }
        error => InputError::new(format!("is broken: {}", error.to_string().replace(char::is_control, " "))),
    }
}
