//! The few SVG shapes that the figures need, and their colours.

use crate::portable::Portable;
use std::fmt::Write;

pub const WIDTH: f64 = 860.0;
pub const INK: &str = "#1b1f23";
pub const MUTED: &str = "#57606a";
/// The mean width of a character of a label.
pub const CHARACTER: f64 = 7.2;

/// Okabe and Ito's palette, whose colours stay apart under the common kinds of colour blindness.
const PALETTE: [&str; 8] =
    ["#999999", "#d55e00", "#0072b2", "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#f0e442"];

pub fn colour(index: usize) -> &'static str {
    PALETTE[index % PALETTE.len()]
}

pub type Xy = (f64, f64);

pub fn escape(text: &str) -> String {
    let text =
        text.replace(|c: char| c.is_control() || ('\u{fffe}'..='\u{ffff}').contains(&c), " ");
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

pub fn shortened(text: &str, characters: usize) -> String {
    match text.char_indices().nth(characters) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.into(),
    }
}

pub fn stroke(colour: &str, width: f64) -> String {
    format!(r#"fill="none" stroke="{colour}" stroke-width="{width}""#)
}

pub fn dashed(colour: &str, width: f64, pattern: &str) -> String {
    format!(r#"{} stroke-dasharray="{pattern}""#, stroke(colour, width))
}

pub fn tint(colour: &str, opacity: f64) -> String {
    format!(r#"fill="{colour}" fill-opacity="{opacity}""#)
}

/// An entry of a legend: the style of its sample, which is a line unless it has a fill.
pub struct Key {
    pub style: String,
    pub label: String,
}

#[derive(Default)]
pub struct Svg(String);

impl Svg {
    pub fn raw(&mut self, element: std::fmt::Arguments) {
        let _ = writeln!(self.0, "{element}");
    }

    pub fn rect(&mut self, (x, y): Xy, (width, height): Xy, style: &str) {
        self.raw(format_args!(
            r#"<rect x="{x:.1}" y="{y:.1}" width="{width:.1}" height="{height:.1}" {style}/>"#
        ));
    }

    pub fn dot(&mut self, (x, y): Xy, radius: f64, style: &str) {
        self.raw(format_args!(r#"<circle cx="{x:.1}" cy="{y:.1}" r="{radius}" {style}/>"#));
    }

    pub fn line(&mut self, from: Xy, to: Xy, style: &str) {
        self.lines([vec![from, to]], style);
    }

    /// Several polylines as one element, without the points that would not show.
    pub fn lines(&mut self, lines: impl IntoIterator<Item = Vec<Xy>>, style: &str) {
        let mut path = String::new();
        for line in lines {
            let mut last = (f64::NAN, f64::NAN);
            for (index, &(x, y)) in line.iter().enumerate() {
                let is_hidden =
                    (x - last.0).portable_hypot(y - last.1) < 0.7 && index + 1 < line.len();
                if !is_hidden && x.is_finite() && y.is_finite() {
                    let _ =
                        write!(path, "{}{x:.1} {y:.1}", if last.0.is_nan() { 'M' } else { 'L' });
                    last = (x, y);
                }
            }
        }
        if !path.is_empty() {
            self.raw(format_args!(r#"<path d="{path}" {style}/>"#));
        }
    }

    /// With its tip at `(x, y)`, along a vector of length one.
    pub fn arrowhead(&mut self, (x, y): Xy, (dx, dy): Xy, colour: &str) {
        let wing = |side: f64| (x - 12.0 * dx + side * dy, y - 12.0 * dy - side * dx);
        self.lines([vec![wing(5.5), (x, y), wing(-5.5)]], &tint(colour, 1.0));
    }

    /// A short text in a circle.
    pub fn badge(&mut self, (x, y): Xy, text: &str) {
        self.dot((x, y), 10.0, &format!(r##"fill="#fff" stroke="{MUTED}""##));
        self.text((x, y + 4.5), "middle", INK, text);
    }

    /// `anchor` is `start`, `middle` or `end`.
    pub fn text(&mut self, (x, y): Xy, anchor: &str, colour: &str, text: &str) {
        let text = escape(text);
        self.raw(format_args!(
            r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}" fill="{colour}">{text}</text>"#
        ));
    }

    /// Lays keys out in rows from `corner`, and returns where they end.
    pub fn legend(&mut self, corner: Xy, keys: &[Key]) -> f64 {
        const ROW: f64 = 20.0;
        let (mut x, mut y) = corner;
        for Key { style, label } in keys {
            let label = shortened(label, 60);
            let width = 44.0 + CHARACTER * label.chars().count() as f64;
            if x + width > WIDTH && x > corner.0 {
                (x, y) = (corner.0, y + ROW);
            }
            match style.starts_with(r#"fill="none""#) {
                true => self.line((x, y + 7.0), (x + 20.0, y + 7.0), style),
                false => self.rect((x, y), (20.0, 14.0), style),
            }
            self.text((x + 26.0, y + 11.5), "start", INK, &label);
            x += width;
        }
        y + ROW
    }

    /// A whole image. It has its own white ground, so that it also reads on a dark page.
    pub fn finish(self, height: f64, title: &str) -> String {
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{WIDTH}\" height=\"{height:.0}\" \
             viewBox=\"0 0 {WIDTH} {height:.0}\" role=\"img\" font-size=\"13\" \
             font-family=\"Helvetica, Arial, sans-serif\" stroke-linejoin=\"round\">\n\
             <title>{}</title>\n<rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n{}</svg>\n",
            escape(title),
            self.0
        )
    }
}
