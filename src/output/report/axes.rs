//! Scales, ticks and the frame of a chart.

use super::svg::{self, INK, MUTED, Svg, WIDTH, Xy};
use crate::number::significant;
use crate::portable::Portable;

pub const LEFT: f64 = 96.0;
pub const RIGHT: f64 = WIDTH - 32.0;

/// A range of values, never empty.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    pub low: f64,
    pub high: f64,
}

impl Span {
    /// Of the finite values. If they differ only by rounding, it is widened around them.
    pub fn of(values: impl IntoIterator<Item = f64>) -> Span {
        let values = values.into_iter().filter(|v| v.is_finite()).map(|v| v.clamp(-1e300, 1e300));
        let (low, high) = values.fold((f64::MAX, f64::MIN), |(a, b), v| (a.min(v), b.max(v)));
        match low.abs().max(high.abs()) {
            _ if low > high => Span { low: 0.0, high: 1.0 },
            ..1e-290 => Span { low: -1.0, high: 1.0 },
            size if high - low < 1e-9 * size => {
                Span { low: low - 0.05 * size, high: high + 0.05 * size }
            }
            _ => Span { low, high },
        }
    }

    pub fn width(self) -> f64 {
        self.high - self.low
    }

    pub fn padded(self, share: f64) -> Span {
        Span { low: self.low - share * self.width(), high: self.high + share * self.width() }
    }

    pub fn contains(self, value: f64) -> bool {
        (self.low..=self.high).contains(&value)
    }

    /// Widened to those of `levels` that are near enough to leave the data most of the room.
    pub fn reaching(self, levels: impl IntoIterator<Item = f64>) -> Span {
        let near = levels.into_iter().filter(|&level| self.padded(0.5).contains(level));
        Span::of(near.chain([self.low, self.high]))
    }

    pub fn at(self, share: f64) -> f64 {
        self.low + share * self.width()
    }

    fn share(self, value: f64) -> f64 {
        (value - self.low) / self.width()
    }

    /// At most `most` + 1 multiples of 1, 2 or 5 times a power of ten.
    fn ticks(self, most: f64) -> Vec<f64> {
        let least = self.width() / most;
        let power = 10f64.portable_powf(least.portable_log10().floor());
        let step = [1.0, 2.0, 5.0].into_iter().find(|k| k * power >= least).unwrap_or(10.0) * power;
        let first = (self.low / step - 1e-9).ceil();
        let ticks = (0..=most as usize).map(|index| (first + index as f64) * step);
        ticks.take_while(|&tick| tick <= self.high + 1e-9 * step).collect()
    }
}

pub struct Frame {
    pub x: Span,
    pub y: Span,
    pub top: f64,
    pub height: f64,
}

impl Frame {
    pub fn bottom(&self) -> f64 {
        self.top + self.height
    }

    pub fn left_of(&self, x: f64) -> f64 {
        LEFT + self.x.share(x) * (RIGHT - LEFT)
    }

    pub fn place(&self, (x, y): Xy) -> Xy {
        (self.left_of(x), self.bottom() - self.y.share(y) * self.height)
    }

    pub fn level(&self, svg: &mut Svg, y: f64, style: &str) {
        svg.line(self.place((self.x.low, y)), self.place((self.x.high, y)), style);
    }

    /// The box, and the vertical axis with its grid.
    pub fn draw(&self, svg: &mut Svg, label: &str) {
        for tick in self.y.ticks((self.height / 30.0).clamp(3.0, 8.0).floor()) {
            self.level(svg, tick, &(svg::stroke(INK, 1.0) + r#" stroke-opacity="0.08""#));
            let y = self.place((0.0, tick)).1;
            svg.text((LEFT - 7.0, y + 4.0), "end", MUTED, &significant(tick, 12));
        }
        svg.rect((LEFT, self.top), (RIGHT - LEFT, self.height), &svg::stroke("#8c959f", 1.0));
        let label = svg::escape(&svg::shortened(label, (self.height / 6.0) as usize));
        let y = self.top + self.height / 2.0;
        svg.raw(format_args!(
            r#"<text transform="translate(22 {y:.1}) rotate(-90)" text-anchor="middle" fill="{INK}">{label}</text>"#
        ));
    }

    /// The horizontal axis. Returns where it ends.
    pub fn draw_below(&self, svg: &mut Svg, label: &str) -> f64 {
        let bottom = self.bottom();
        for tick in self.x.ticks(9.0) {
            let x = self.left_of(tick);
            svg.line((x, bottom), (x, bottom + 4.0), &svg::stroke("#8c959f", 1.0));
            svg.text((x, bottom + 18.0), "middle", MUTED, &significant(tick, 12));
        }
        svg.text(((LEFT + RIGHT) / 2.0, bottom + 38.0), "middle", INK, label);
        bottom + 48.0
    }
}

/// `name [unit]`.
pub fn label(name: &str, unit: &str) -> String {
    if unit.is_empty() { name.into() } else { format!("{name} [{unit}]") }
}

#[cfg(test)]
mod tests {
    use super::Span;

    #[test]
    fn any_values_get_a_few_ticks_inside_their_span() {
        let mut rng = fastrand::Rng::with_seed(3);
        for _ in 0..2000 {
            let middle = (rng.f64() - 0.5) * 10f64.powi(rng.i32(-300..300));
            let span = Span::of([middle, middle * (1.0 + 10f64.powi(rng.i32(-17..3))), f64::NAN]);
            let ticks = span.ticks(8.0);
            assert!((3..=9).contains(&ticks.len()), "{span:?}: {ticks:?}");
            assert!(ticks.iter().all(|&tick| span.padded(1e-6).contains(tick)), "{span:?}");
        }
    }
}
