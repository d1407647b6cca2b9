//! Other shapes for the rules of one family: first guesses, additions, and cuts.

use super::knobs::{place_in_bank, tilt};
use super::layout::{Layout, Signal};
use super::rule::{Band, Row, Rules};
use crate::synth::policy::round_to;
use crate::synth::settings::actuators::*;
use crate::synth::task::hull;

/// Variants of one idea, of which only the best is worth tuning.
pub type Idea = Vec<Rules>;

impl Layout<'_> {
    /// `rules` with `change` made to each actuator of `family`.
    fn edited(
        &self,
        rules: &Rules,
        family: &[usize],
        change: impl Fn(usize, &mut Vec<Band>),
    ) -> Rules {
        let mut rules = rules.clone();
        family.iter().for_each(|&actuator| change(actuator, &mut rules.0[actuator]));
        rules.confined(self)
    }

    /// A band at this share of the signal's window, or else at its ideal.
    fn band(&self, signal: Signal, place: Option<f64>, radius: f64) -> Band {
        let gauge = &self.gauges[signal.0];
        let (radius, (low, high)) = (radius * gauge.width(), gauge.window);
        let centre = place.map_or(gauge.ideal, |place| low + place * gauge.width());
        Band::new(signal, centre.max(low + radius).min(high - radius), radius)
    }

    /// Each actuator of `family` with one band, on the signal of this rank. A bank is staggered.
    pub fn plain(
        &self,
        rules: &Rules,
        family: &[usize],
        rank: usize,
        place: Option<f64>,
        radius: f64,
    ) -> Rules {
        let mut rules = rules.clone();
        for &actuator in family {
            let driven = &self.reaches[actuator].driven;
            rules.0[actuator] =
                vec![self.band(*driven.get(rank).unwrap_or(&driven[0]), place, radius)];
        }
        self.edited(&rules, family, |actuator, bands| {
            let lag = place_in_bank(&rules, family, actuator)
                / place_in_bank(&rules, family, 0).abs().max(1.0);
            let shift = -bands[0].signal.1
                * lag
                * bands[0].rows[0].radius().min(0.1 * self.gauges[bands[0].signal.0].width());
            bands[0].rows[0].shift(shift);
        })
    }

    /// The other signals of an actuator. One that it does not move may count either way.
    fn other_signals(&self, actuator: usize, main: usize) -> Vec<Signal> {
        let reach = &self.reaches[actuator];
        let related = reach.related.iter().flat_map(|&feature| [(feature, 1.0), (feature, -1.0)]);
        reach.driven.iter().copied().chain(related).filter(|signal| signal.0 != main).collect()
    }

    /// A further band, a term, or a row.
    pub fn additions(&self, rules: &Rules, family: &[usize]) -> Vec<Idea> {
        let other = |actuator: usize, rank: usize| {
            self.other_signals(actuator, rules.0[actuator][0].signal.0).get(rank).copied()
        };
        let mut ideas = self.splits(rules, family);
        for rank in (0..).take_while(|&rank| other(family[0], rank).is_some()) {
            for is_permit in [true, false] {
                let with_band = |&(place, radius): &(f64, f64)| {
                    self.edited(rules, family, |actuator, bands| {
                        let Some(signal) = other(actuator, rank) else { return };
                        // From the end of the window at which it never acts.
                        let place = if is_permit == (signal.1 > 0.0) { 1.0 - place } else { place };
                        bands.retain(|band| (band.signal, band.is_permit) != (signal, is_permit));
                        bands.push(Band { is_permit, ..self.band(signal, Some(place), radius) });
                    })
                };
                ideas.push(FURTHER_BANDS.iter().map(with_band).collect());
            }
            let with_term = |&slope: &f64| {
                self.edited(rules, family, |actuator, bands| {
                    let (band, Some(signal)) = (&mut bands[0], other(actuator, rank)) else {
                        return;
                    };
                    if band.terms.iter().all(|term| term.0 != signal.0) {
                        band.terms.push((signal.0, 0.0));
                        tilt(self, band, band.terms.len() - 1, slope * signal.1 * band.signal.1);
                    }
                })
            };
            ideas.push(FIRST_SLOPES.iter().map(with_term).collect());
        }
        ideas.iter_mut().for_each(|idea| idea.retain(|new| new != rules));
        ideas
    }

    /// Each actuator runs whenever its store has room and a price allows it: those that fill below one
    /// level, and those that drain above another. Neither half would pay alone. A store that a load draws
    /// on also needs a reserve, which is refilled at any price.
    pub fn trades(&self, rules: &Rules, price: usize) -> Vec<Rules> {
        // In a chain such as SELL, IDLE, BUY, the lower link acts while it is released.
        let is_lower_link = |actuator: usize| {
            let own = self.actuators[actuator].ends;
            self.actuators.iter().any(|it| (it.ends.part, it.ends.from) == (own.part, own.to))
        };
        let trade = |way: f64, place: f64, spread: f64, is_chain: bool, has_reserve: bool| {
            self.edited(rules, &Vec::from_iter(0..rules.0.len()), |actuator, bands| {
                let (signal, is_permit) =
                    (self.reaches[actuator].driven[0], !(is_chain && is_lower_link(actuator)));
                let [empty, full] = [signal.1 < 0.0, signal.1 > 0.0]
                    .map(|end| self.band(signal, Some(f64::from(end)), TRADE_RADIUS));
                let (sense, spread) = (way * signal.1, if is_permit { spread } else { -spread });
                let level =
                    self.band((price, sense), Some(place - sense * spread), 0.2 * TRADE_RADIUS);
                *bands = match (has_reserve, is_permit) {
                    (true, _) => vec![empty, level, Band { is_permit: true, ..full }],
                    (false, true) => vec![full, Band { is_permit, ..level }],
                    (false, false) => vec![empty, level],
                };
            })
        };
        let levels = (1..TRADE_LEVELS).map(|it| it as f64 / TRADE_LEVELS as f64);
        let places = levels.flat_map(|place| TRADE_SPREADS.map(|spread| (place, spread)));
        let shapes = [(1.0, false), (-1.0, false), (1.0, true), (-1.0, true)];
        let shapes = &shapes[..if (0..rules.0.len()).any(is_lower_link) { 4 } else { 2 }];
        let variants = |(place, spread)| {
            let both = move |&(way, is_chain)| {
                [false, true].map(|it| trade(way, place, spread, is_chain, it))
            };
            shapes.iter().flat_map(both)
        };
        places.flat_map(variants).collect()
    }

    /// With a row from each place where the plant jumps, or else from even steps of the clock.
    pub fn scheduled(&self, rules: &Rules) -> Option<Rules> {
        let period = self.clock?.1;
        let places: Vec<f64> = match self.jumps.len() {
            1..=MOST_JUMPS => self.jumps.clone(),
            _ => (1..EVEN_ROWS).map(|row| period * row as f64 / EVEN_ROWS as f64).collect(),
        };
        Some(self.edited(rules, &Vec::from_iter(0..rules.0.len()), |_, bands| {
            let first = bands[0].rows[0];
            bands[0].rows.extend(places.iter().map(|&from| Row { from, ..first }));
        }))
    }

    /// For `scheduled` rules: each way to store up over one run of rows, and to live off that in the others.
    pub fn timetables(&self, scheduled: &Rules, group: &[usize]) -> Vec<Rules> {
        let count = scheduled.0[group[0]][0].rows.len();
        let timetable = |first: usize, length: usize, (radius, room): (f64, f64)| {
            self.edited(scheduled, group, |_, bands| {
                let signal = bands[0].signal;
                for (index, row) in bands[0].rows.iter_mut().enumerate() {
                    let stores = (index + count - first) % count < length;
                    let place = if stores == (signal.1 > 0.0) { 1.0 } else { 0.0 };
                    let place = if stores { place } else { (place - room - radius).abs() };
                    *row = Row { from: row.from, ..self.band(signal, Some(place), radius).rows[0] };
                }
            })
        };
        let runs = (0..count).flat_map(|first| (1..count).map(move |length| (first, length)));
        runs.flat_map(|(first, length)| TIMETABLES.map(|it| timetable(first, length, it))).collect()
    }

    /// A row's band pushed to either end of where it has been, over all of the row or its last part,
    /// as in filling up before the price rises.
    fn splits(&self, rules: &Rules, family: &[usize]) -> Vec<Idea> {
        let Some((_, period)) = self.clock else { return Vec::new() };
        let rows = &rules.0[family[0]][0].rows;
        let pushed = |row: usize, share: f64, end: f64, radius: f64| {
            let until = rows.get(row + 1).map_or(period, |next| next.from);
            let from = rows[row].from + share * (until - rows[row].from);
            self.edited(rules, family, |_, bands| {
                let band = &mut bands[0];
                let (low, high) = hull(band.rows.iter().flat_map(|it| [it.low, it.high]));
                let reach = LEAST_STRIDE * self.gauges[band.signal.0].width();
                let (edge, radius) =
                    (if end > 0.0 { high } else { low }, radius * (high - low).max(reach));
                let mut new = Row { from, low, high };
                new.place(edge - end * radius, radius);
                band.rows.retain(|row| row.from != from);
                band.rows.insert(band.rows.partition_point(|row| row.from < from), new);
            })
        };
        let idea = |(row, end): (usize, f64)| {
            let shapes =
                [0.0, 0.5, 0.8].into_iter().flat_map(|share| [(share, 0.05), (share, 0.2)]);
            shapes.map(|(share, radius)| pushed(row, share, end, radius)).collect()
        };
        (0..rows.len()).flat_map(|row| [(row, 1.0), (row, -1.0)]).map(idea).collect()
    }

    /// Without one band, term or row; or with one narrow row widened.
    pub fn cuts(&self, rules: &Rules, group: &[usize]) -> Vec<Rules> {
        let (own, mut cuts) = (&rules.0[group[0]], Vec::new());
        let mut cut = |change: &dyn Fn(&mut Vec<Band>)| {
            cuts.push(self.edited(rules, group, |_, bands| change(bands)));
        };
        for band in 1..own.len() {
            cut(&|bands| _ = (band < bands.len()).then(|| bands.remove(band)));
        }
        for term in 0..own[0].terms.len() {
            cut(&|bands| {
                let Some(&(feature, slope)) = bands[0].terms.get(term) else { return };
                bands[0].terms.remove(term);
                bands[0]
                    .rows
                    .iter_mut()
                    .for_each(|row| row.shift(-slope * self.gauges[feature].ideal));
            });
        }
        // Those of one family keep one timetable, which is easier to explain than the fewest numbers.
        let rows =
            if self.families.iter().any(|family| family == group) { own[0].rows.len() } else { 0 };
        for (row, kept) in (1..rows).flat_map(|row| [(row, row - 1), (row, row)]) {
            cut(&|bands| {
                let rows = &mut bands[0].rows;
                if row < rows.len() {
                    rows[row - 1] = Row { from: rows[row - 1].from, ..rows[kept] };
                    rows.remove(row);
                }
            });
        }
        let comfortable = |band: &Band| COMFORTABLE_RADIUS * self.gauges[band.signal.0].width();
        let is_narrow = |&row: &usize| own[0].rows[row].radius() < 0.3 * comfortable(&own[0]);
        for row in (0..own[0].rows.len()).filter(is_narrow) {
            for (share, side) in [(1.0, 1.0), (1.0, -1.0), (0.35, 1.0), (0.35, -1.0)] {
                cut(&|bands| {
                    let radius = share * comfortable(&bands[0]);
                    if let Some(row) = bands[0].rows.get_mut(row).filter(|it| it.radius() < radius)
                    {
                        row.place(row.centre() + side * (radius - row.radius()), radius);
                    }
                });
            }
        }
        cuts
    }

    /// With each level of `group` rounded to about this share of its band's radius.
    pub fn rounded(&self, rules: &Rules, group: &[usize], share: f64) -> Rules {
        self.edited(rules, group, |actuator, bands| {
            for band in bands {
                for term in 0..band.terms.len() {
                    let (feature, slope) = band.terms[term];
                    band.terms[term].1 = round_to(slope, 0.3 * share * slope.abs(), f64::round);
                    let shift = (band.terms[term].1 - slope) * self.gauges[feature].ideal;
                    band.rows.iter_mut().for_each(|row| row.shift(shift));
                }
                let (bounds, gap) =
                    (self.gauges[band.signal.0].bounds, band.least_gap(self, actuator));
                for row in &mut band.rows {
                    let resolution = share * row.radius();
                    let round = |level: f64, way| match level == bounds.0 || level == bounds.1 {
                        true => level,
                        false => round_to(level, resolution, way),
                    };
                    let nearest = (round(row.low, f64::round), round(row.high, f64::round));
                    let outward = (round(row.low, f64::floor), round(row.high, f64::ceil));
                    (row.low, row.high) =
                        if nearest.1 - nearest.0 >= 1.3 * gap { nearest } else { outward };
                    if let Some((_, period)) =
                        self.clock.filter(|_| !self.jumps.contains(&row.from))
                    {
                        row.from = round_to(row.from, 0.05 * share * period, f64::round);
                    }
                }
            }
        })
    }
}
