//! Writes a canvas as PNG.

use super::canvas::{Align, Area, Canvas, Colour, Pen, Pixel, Shape};
use super::font;
use image::codecs::png::{CompressionType, FilterType, PngEncoder};
use image::{DynamicImage, Rgb, RgbImage, RgbaImage};
use nalgebra::Matrix2;
use std::io;
use zeno::{Command, Fill, Join, Mask, Stroke, Style, Transform};

/// Image pixels to a canvas pixel, so that text stays sharp on a dense screen.
pub(super) const DENSITY: f64 = 2.0;

pub(super) fn encode(canvas: &Canvas) -> io::Result<Vec<u8>> {
    let size = canvas.size * DENSITY;
    let mut image = RgbImage::from_pixel(size.x as u32, size.y as u32, Rgb([u8::MAX; 3]));
    for shape in &canvas.shapes {
        draw(&mut image, shape);
    }
    compress(image.into())
}

pub(super) fn compress(image: DynamicImage) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    // Flat colours pack best unfiltered.
    let encoder = PngEncoder::new_with_quality(&mut bytes, CompressionType::Default, FilterType::NoFilter);
    image.write_with_encoder(encoder).map_err(io::Error::other)?;
    Ok(bytes)
}

fn draw(image: &mut RgbImage, shape: &Shape) {
    match shape {
        Shape::Line { points, pen } => stroke(image, &through(points), pen),
        Shape::Polygon { points, fill, pen } => {
            let path = [through(points), vec![Command::Close]].concat();
            paint(image, &path, Fill::NonZero.into(), *fill);
            stroke(image, &path, pen);
        }
        Shape::Text { baseline, text, style } => {
            let before = match style.align {
                Align::Start => 0.0,
                Align::Middle => 0.5,
                Align::End => 1.0,
            };
            let start = baseline - Pixel::new(before * font::width(text, style.size), 0.0);
            paint(image, &font::outline(text, style.size, start), Fill::NonZero.into(), style.colour);
        }
        Shape::Image { area, pixels, corner, steps } => paste(image, *area, pixels, *corner, *steps),
    }
}

fn through(points: &[Pixel]) -> Vec<Command> {
    let mut points = points.iter().map(|point| zeno::Point::new(point.x as f32, point.y as f32));
    points.next().map(Command::MoveTo).into_iter().chain(points.map(Command::LineTo)).collect()
}

fn stroke(image: &mut RgbImage, path: &[Command], pen: &Pen) {
    let dashes: &[f32] = if pen.dashed { &Pen::DASH } else { &[] };
    paint(image, path, Stroke::new(pen.width as f32).join(Join::Round).dash(dashes, 0.0).into(), pen.colour);
}

fn paint(image: &mut RgbImage, path: &[Command], style: Style, colour: Colour) {
    let enlarged = Transform::scale(DENSITY as f32, DENSITY as f32);
    let (cover, place) = Mask::new(path).style(style).transform(Some(enlarged)).render();
    for (y, row) in (place.top..).zip(cover.chunks(place.width.max(1) as usize)) {
        for (x, &cover) in (place.left..).zip(row).filter(|(_, cover)| **cover > 0) {
            if let Some(pixel) = image.get_pixel_mut_checked(x as u32, y as u32) {
                blend(pixel, colour, cover);
            }
        }
    }
}

fn paste(image: &mut RgbImage, area: Area, source: &RgbaImage, corner: Pixel, steps: Matrix2<f64>) {
    let Some(into_source) = steps.try_inverse() else { return };
    let (first, last) = (area.corner * DENSITY, (area.corner + area.size) * DENSITY);
    for y in first.y as u32..last.y as u32 {
        for x in first.x as u32..last.x as u32 {
            let at = into_source * (Pixel::new(x.into(), y.into()).add_scalar(0.5) / DENSITY - corner);
            if let Some(colour) = source.get_pixel_checked(at.x as u32, at.y as u32).filter(|_| at.min() >= 0.0) {
                blend(image.get_pixel_mut(x, y), Colour(colour.0), u8::MAX);
            }
        }
    }
}

fn blend(pixel: &mut Rgb<u8>, Colour(colour): Colour, cover: u8) {
    let share = u32::from(colour[3]) * u32::from(cover) / 255;
    for (old, new) in pixel.0.iter_mut().zip(colour) {
        *old = ((u32::from(*old) * (255 - share) + u32::from(new) * share + 127) / 255) as u8;
    }
}
