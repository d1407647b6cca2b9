//! Dates and times of day as people write them, and the hours that daylight saving skips or repeats.

pub const HOUR: f64 = 3600.0;
pub const DAY: f64 = 86_400.0;
const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

/// Which comes first in a date such as 01/02/2024.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum DateOrder {
    Dmy,
    Mdy,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Stamp {
    /// Days since 1970 if the day comes first, and if the month does. Neither for a bare time of day.
    days: [Option<i32>; 2],
    /// Since midnight, if it has a time of day.
    pub seconds: Option<f64>,
    /// How far its zone is ahead of UTC, in seconds.
    pub zone: Option<f64>,
}

/// After Hinnant, *chrono-compatible low-level date algorithms*.
pub fn days_since_1970(year: i32, month: i32, day: i32) -> Option<i32> {
    let is_leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
    let lengths = [31, 28 + i32::from(is_leap), 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
    (1..=*lengths.get(usize::try_from(month - 1).ok()?)?).contains(&day).then_some(())?;
    let (year, month) = if month > 2 { (year, month - 3) } else { (year - 1, month + 9) };
    Some(365 * year + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 + day - 719_469)
}

/// The year, the month and the day.
pub fn calendar(local: f64) -> (i32, i32, i32) {
    let days = (local / DAY).floor() as i32;
    let first = |year, month| days_since_1970(year, month, 1).unwrap_or(i32::MAX);
    let guess = 1971 + (f64::from(days) / 365.2425) as i32;
    let year = (guess - 3..=guess).rfind(|&year| first(year, 1) <= days).unwrap_or(guess);
    let month = (1..=12).rfind(|&month| first(year, month) <= days).unwrap_or(1);
    (year, month, days - first(year, month) + 1)
}

pub fn text(local: f64) -> String {
    let ((year, month, day), minutes) = (calendar(local), (local.rem_euclid(DAY) / 60.0) as i32);
    format!("{year}-{month:02}-{day:02} {:02}:{:02}", minutes / 60, minutes % 60)
}

/// Whether this may be the hour that clocks skip (1) or repeat (-1), in Europe, North America
/// or south-east Australia.
pub fn clock_change(local: f64) -> f64 {
    let ((_, month, day), is_sunday) =
        (calendar(local), (local / DAY).floor().rem_euclid(7.0) == 3.0);
    match (month, day) {
        _ if !is_sunday || !(HOUR..4.0 * HOUR).contains(&local.rem_euclid(DAY)) => 0.0,
        (3, 8..=14 | 25..) | (10, ..=7) => 1.0,
        (10, 25..) | (4 | 11, ..=7) => -1.0,
        _ => 0.0,
    }
}

impl Stamp {
    /// Of an interval such as `01.01.2022 00:00 - 01.01.2022 01:00`, the start.
    pub fn parse(cell: &str) -> Option<Stamp> {
        let cell = cell.split(" - ").next()?.trim().to_ascii_lowercase();
        let Some(colon) = cell.find(':') else {
            return Some(Stamp { days: date(&cell)?, ..Stamp::default() });
        };
        let (before, clock) =
            cell.split_at(cell[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len());
        let before = before.strip_suffix('t').unwrap_or(before).trim_end_matches([' ', ',', '_']);
        let days = if before.is_empty() { [None, None] } else { date(before)? };
        let end =
            clock.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(clock.len());
        let mut fields = clock[..end].split(':').map(|it| it.replace(',', ".").parse::<f64>().ok());
        let (mut hours, minutes, seconds) = match (fields.next()??, fields.next()??, fields.next())
        {
            // A spreadsheet shows `12:34.5` for minutes and seconds.
            (minutes, seconds, None) if before.is_empty() && clock[..end].contains(['.', ',']) => {
                (0.0, minutes, seconds)
            }
            (hours, minutes, seconds) => (hours, minutes, seconds.unwrap_or(Some(0.0))?),
        };
        let mut rest = clock[end..].trim();
        for (mark, shift) in [("am", 0.0), ("pm", 12.0)] {
            if let Some(after) = rest.strip_prefix(mark) {
                (hours, rest) = (hours % 12.0 + shift, after.trim());
            }
        }
        ((hours <= 24.0 || before.is_empty()) && minutes < 60.0 && seconds < 61.0).then_some(())?;
        Some(Stamp {
            days,
            seconds: Some(HOUR * hours + 60.0 * minutes + seconds),
            zone: zone(rest)?,
        })
    }

    /// With the time of day from a column of its own, such as `13:30` or `13 - 14`.
    pub fn at(self, cell: &str) -> Option<Stamp> {
        let Some(Stamp { days: [None, None], seconds, zone }) = Stamp::parse(cell) else {
            let (from, to) = cell.split_once(['-', '–'])?;
            let [from, _] = [from.trim().parse::<u8>().ok()?, to.trim().parse().ok()?];
            return (from < 24).then_some(Stamp { seconds: Some(HOUR * f64::from(from)), ..self });
        };
        Some(Stamp { seconds, zone, ..self })
    }

    pub fn after(self, seconds: f64) -> Stamp {
        Stamp { seconds: Some(seconds), ..self }
    }

    pub fn since_1970(seconds: f64, zone: Option<f64>) -> Option<Stamp> {
        let days = Some((seconds / DAY).floor()).filter(|it| it.abs() < 1e6)?;
        Some(Stamp { days: [Some(days as i32); 2], seconds: Some(seconds - days * DAY), zone })
    }

    /// From `20240115`, with any of the hour, the minute and the second after it.
    pub fn from_digits(cell: &str) -> Option<Stamp> {
        let is_digits =
            matches!(cell.len(), 8 | 10 | 12 | 14) && cell.bytes().all(|it| it.is_ascii_digit());
        let field = |at: usize| cell.get(at..at + 2).map_or(Some(0), |it| it.parse::<i32>().ok());
        let year = Some(100 * field(0)? + field(2)?)
            .filter(|it| is_digits && (1950..2100).contains(it))?;
        let (days, [hour, minute, second]) =
            (days_since_1970(year, field(4)?, field(6)?)?, [field(8)?, field(10)?, field(12)?]);
        let seconds = (hour <= 24 && minute < 60 && second < 61)
            .then_some(3600 * hour + 60 * minute + second)?;
        Stamp::since_1970(f64::from(days) * DAY + f64::from(seconds), None)
    }

    pub fn has_date(self) -> bool {
        self.days != [None, None]
    }

    /// What a clock on the wall showed, in seconds since 1970. `None` if the order does not fit.
    pub fn local(self, order: DateOrder) -> Option<f64> {
        let days =
            if self.has_date() { self.days[usize::from(order == DateOrder::Mdy)]? } else { 0 };
        Some(DAY * f64::from(days) + self.seconds.unwrap_or(0.0))
    }
}

/// The outer `None` is for text that is no zone.
fn zone(text: &str) -> Option<Option<f64>> {
    const NAMED: [(&str, f64); 14] = [
        ("z", 0.0),
        ("utc", 0.0),
        ("gmt", 0.0),
        ("bst", 1.0),
        ("cet", 1.0),
        ("cest", 2.0),
        ("est", -5.0),
        ("edt", -4.0),
        ("cst", -6.0),
        ("cdt", -5.0),
        ("mst", -7.0),
        ("mdt", -6.0),
        ("pst", -8.0),
        ("pdt", -7.0),
    ];
    let text = text.trim_matches(['(', ')']);
    if let Some(named) = NAMED.iter().find(|it| it.0 == text) {
        return Some(Some(HOUR * named.1));
    } else if text.is_empty() {
        return Some(None);
    }
    let offset = text.trim_start_matches("utc").trim_start_matches("gmt");
    let digits = offset.strip_prefix(['+', '-'])?.replace(':', "");
    let number: u16 = digits.parse().ok()?;
    let minutes = if digits.len() > 2 { number / 100 * 60 + number % 100 } else { number * 60 };
    Some(Some(f64::from(minutes) * if offset.starts_with('-') { -60.0 } else { 60.0 }))
}

fn date(text: &str) -> Option<[Option<i32>; 2]> {
    let words: Vec<&str> =
        text.split([' ', ',', '.', '/', '-']).filter(|it| !it.is_empty()).collect();
    let is_weekday = |word: &str| {
        ["mon", "tue", "wed", "thu", "fri", "sat", "sun"].iter().any(|it| word.starts_with(it))
    };
    let [a, b, c] = words[usize::from(is_weekday(words.first()?))..] else { return None };
    let named =
        |word: &str| MONTHS.iter().position(|it| word.starts_with(it)).map(|it| it as i32 + 1);
    let number = |word: &str| {
        word.trim_end_matches(['s', 't', 'n', 'r', 'd', 'h']).parse::<u16>().ok().map(i32::from)
    };
    let year = |word: &str| match (word.len(), number(word)?) {
        (2, year) => Some(year + if year < 70 { 2000 } else { 1900 }),
        (4, year @ 1000..3000) => Some(year),
        _ => None,
    };
    let days = match (named(a), named(b)) {
        (None, month) if a.len() == 4 && number(a)? >= 1000 => {
            [days_since_1970(year(a)?, month.or(number(b))?, number(c)?); 2]
        }
        (Some(month), _) => [days_since_1970(year(c)?, month, number(b)?); 2],
        (_, Some(month)) => [days_since_1970(year(c)?, month, number(a)?); 2],
        // Those who write dots put the day first.
        _ if text.contains('.') => [days_since_1970(year(c)?, number(b)?, number(a)?); 2],
        _ => [(b, a), (a, b)]
            .map(|(month, day)| days_since_1970(year(c)?, number(month)?, number(day)?)),
    };
    (days != [None, None]).then_some(days)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_spelling_gives_the_same_moment() {
        // `date -ud '2019-12-23 14:05' +%s`
        let expected = 1_577_109_900.0;
        for text in [
            "2019-12-23T14:05",
            "2019/12/23 14:05:00",
            "23.12.2019 14:05 - 23.12.2019 15:00",
            "23.12.19, 14:05",
            "12/23/2019 2:05 PM",
            "23-Dec-2019 14:05:00,0",
            "Mon, Dec 23rd, 2019 14:05",
            "2019-12-23 14:05:00+01:00",
        ] {
            let stamp = Stamp::parse(text).unwrap_or_else(|| panic!("{text}"));
            assert_eq!(
                stamp.local(DateOrder::Dmy).or(stamp.local(DateOrder::Mdy)),
                Some(expected),
                "{text}"
            );
        }
        assert_eq!(text(expected), "2019-12-23 14:05");
        for text in ["30.02.2019", "1.5", "1.234.567", "12:61", "2019-12-23 14:05 o'clock", ""] {
            assert_eq!(Stamp::parse(text), None, "{text}");
        }
    }
}
