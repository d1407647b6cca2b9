//! The points of a sweep: `--vary` and `--shard`.

use super::super::console::Failure;
use crate::number::{exact, significant};
use crate::portable::Portable;
use crate::sorting::Sort;

const MAX_POINTS: usize = 1_000_000;
/// Points of a range are rounded to this many digits, so that 0.1 + 0.2 reads 0.3.
const DIGITS: usize = 14;

/// One `--vary`, as typed.
#[derive(Clone)]
pub struct Vary {
    pub name: String,
    values: Written,
}

#[derive(Clone)]
enum Written {
    List(Vec<String>),
    Range { ends: [String; 2], count: usize, is_logarithmic: bool },
}

pub fn vary(text: &str) -> Result<Vary, String> {
    const FORMS: &str = "write NAME=FROM..TO:COUNT, NAME=FROM..TO:COUNT:log or NAME=A,B,C";
    let (name, values) = text.split_once('=').filter(|s| !s.0.trim().is_empty()).ok_or(FORMS)?;
    let values = match values.split_once("..") {
        None => Written::List(split_list(values).ok_or(FORMS)?),
        Some((from, rest)) => {
            let (to, count, is_logarithmic) =
                match rest.split(':').map(str::trim).collect::<Vec<_>>()[..] {
                    [to, count] => (to, count, false),
                    [to, count, "log"] => (to, count, true),
                    _ => return Err(FORMS.into()),
                };
            let count = count.parse().ok().filter(|count| (2..=MAX_POINTS).contains(count));
            let count = count.ok_or(format!("COUNT is a whole number from 2 to {MAX_POINTS}"))?;
            Written::Range { ends: [from.trim().into(), to.into()], count, is_logarithmic }
        }
    };
    Ok(Vary { name: crate::syntax::canonical_name(name.trim()).to_string(), values })
}

fn split_list(text: &str) -> Option<Vec<String>> {
    let items = super::super::args::split_at_commas(text).map(|item| item.trim().to_owned());
    items.map(|item| (!item.is_empty()).then_some(item)).collect()
}

/// A value of a param: the number in its unit, and what `--set` takes for it.
#[derive(Clone)]
pub struct Setting {
    pub value: f64,
    pub text: String,
}

pub struct Axis {
    pub name: String,
    pub unit: String,
    pub settings: Vec<Setting>,
}

impl Vary {
    /// `resolve` gives the value and the unit that the param has when set to a text.
    pub fn axis(
        &self,
        unit: &str,
        resolve: impl Fn(&str) -> Result<(f64, String), Failure>,
    ) -> Result<Axis, Failure> {
        let wrong = |problem: &str| Failure::usage(format!("--vary {}: {problem}", self.name));
        let mut unit = unit.to_owned();
        let mut number = |text: &str| match text.parse::<f64>() {
            Ok(value) if value.is_finite() => Ok(value),
            _ => resolve(text).map(|(value, resolved)| {
                unit = resolved;
                value
            }),
        };
        let settings: Vec<Setting> = match &self.values {
            Written::List(texts) => (texts.iter())
                .map(|text| Ok(Setting { value: rounded(number(text)?), text: text.clone() }))
                .collect::<Result<_, Failure>>()?,
            &Written::Range { ref ends, count, is_logarithmic } => {
                let (from, to) = (number(&ends[0])?, number(&ends[1])?);
                let is_bare = ends.each_ref().map(|end| !end.contains('['));
                if is_bare[0] != is_bare[1] && ends.iter().all(|end| end != "0") {
                    return Err(wrong("give a unit at both ends of the range, or at neither"));
                }
                if is_logarithmic && (from <= 0.0 || to <= 0.0) {
                    return Err(wrong("a logarithmic range needs ends above zero"));
                }
                let suffix = if unit.is_empty() { String::new() } else { format!(" [{unit}]") };
                let setting = |index: usize| {
                    let value =
                        between(from, to, index as f64 / (count - 1) as f64, is_logarithmic);
                    Setting { value, text: exact(value) + &suffix }
                };
                (0..count).map(setting).collect()
            }
        };
        let mut values: Vec<f64> = settings.iter().map(|setting| setting.value).collect();
        values.order_by(f64::total_cmp);
        match values.windows(2).find(|pair| pair[0] == pair[1]) {
            Some(pair) => Err(wrong(&format!("{} comes twice", exact(pair[0])))),
            None => Ok(Axis { name: self.name.clone(), unit, settings }),
        }
    }
}

fn rounded(value: f64) -> f64 {
    significant(value, DIGITS).parse().unwrap_or(value)
}

fn between(from: f64, to: f64, share: f64, is_logarithmic: bool) -> f64 {
    let (low, high) = (from * (1.0 - share), to * share);
    match low + high {
        _ if is_logarithmic => rounded(from.portable_powf(1.0 - share) * to.portable_powf(share)),
        // What is left where the two cancel is rounding.
        value if value.abs() < 1e-14 * low.abs() => 0.0,
        value => rounded(value),
    }
}

/// The `index`-th of `count` parts, from 1.
#[derive(Clone, Copy)]
pub struct Shard {
    index: usize,
    count: usize,
}

pub fn shard(text: &str) -> Result<Shard, String> {
    let parts = text.split_once('/').and_then(|(i, n)| Some((i.parse().ok()?, n.parse().ok()?)));
    let parts = parts.filter(|(index, count)| (1..=*count).contains(index));
    parts.map(|(index, count)| Shard { index, count }).ok_or("write I/N, with I from 1 to N".into())
}

/// The shard's points, the last axis varying fastest. Shards take turns, as neighbours tend to
/// take equally long.
pub fn points(axes: &[Axis], shard: Shard) -> Result<Vec<Vec<&Setting>>, Failure> {
    let total = axes.iter().fold(1usize, |total, axis| total.saturating_mul(axis.settings.len()));
    if total > MAX_POINTS {
        return Err(Failure::usage(format!("the grid has more than {MAX_POINTS} points")));
    }
    let point = |index: usize| {
        let mut stride = total;
        let settings = axes.iter().map(|axis| {
            stride /= axis.settings.len();
            &axis.settings[index / stride % axis.settings.len()]
        });
        settings.collect()
    };
    Ok((shard.index - 1..total).step_by(shard.count).map(point).collect())
}
