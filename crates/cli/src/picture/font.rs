//! Letters as outlines, from a font inside the program: a robot's computer often has none.

use super::canvas::Pixel;
use std::sync::LazyLock;
use ttf_parser::{Face, GlyphId, OutlineBuilder};
use zeno::{Command, PathBuilder, Point};

static FACE: LazyLock<Face> =
    LazyLock::new(|| Face::parse(notosans::REGULAR_TTF, 0).expect("the built-in font is valid"));

/// The text's width in pixels.
pub(super) fn width(text: &str, size: f64) -> f64 {
    f64::from(glyphs(text).map(advance).sum::<f32>() * scale(size))
}

/// The text's outline in pixels, with its baseline beginning at `start`.
pub(super) fn outline(text: &str, size: f64, start: Pixel) -> Vec<Command> {
    let mut tracer =
        Tracer { path: Vec::new(), origin: Point::new(start.x as f32, start.y as f32), scale: scale(size) };
    for glyph in glyphs(text) {
        FACE.outline_glyph(glyph, &mut tracer);
        tracer.origin.x += advance(glyph) * tracer.scale;
    }
    tracer.path
}

fn glyphs(text: &str) -> impl Iterator<Item = GlyphId> {
    // Glyph 0 is the font's box for a letter that it lacks.
    text.chars().map(|letter| FACE.glyph_index(letter).unwrap_or(GlyphId(0)))
}

fn advance(glyph: GlyphId) -> f32 {
    FACE.glyph_hor_advance(glyph).map_or(0.0, f32::from)
}

fn scale(size: f64) -> f32 {
    size as f32 / f32::from(FACE.units_per_em())
}

struct Tracer {
    path: Vec<Command>,
    origin: Point,
    scale: f32,
}

impl Tracer {
    fn at(&self, x: f32, y: f32) -> Point {
        self.origin + Point::new(x, -y) * self.scale
    }
}

impl OutlineBuilder for Tracer {
    fn move_to(&mut self, x: f32, y: f32) {
        self.path.move_to(self.at(x, y));
    }

    fn line_to(&mut self, x: f32, y: f32) {
        self.path.line_to(self.at(x, y));
    }

    fn quad_to(&mut self, x1: f32, y1: f32, x: f32, y: f32) {
        self.path.quad_to(self.at(x1, y1), self.at(x, y));
    }

    fn curve_to(&mut self, x1: f32, y1: f32, x2: f32, y2: f32, x: f32, y: f32) {
        self.path.curve_to(self.at(x1, y1), self.at(x2, y2), self.at(x, y));
    }

    fn close(&mut self) {
        self.path.close();
    }
}
