//! Numbers as loggers and spreadsheets write them.

/// The mark before the decimals.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Decimal {
    Point,
    Comma,
}

pub fn is_missing(cell: &str) -> bool {
    const MARKS: [&str; 12] =
        ["", "-", "--", "–", "?", "na", "n/a", "#n/a", "n/e", "nan", "null", "none"];
    MARKS.iter().any(|mark| cell.eq_ignore_ascii_case(mark))
}

/// `None` unless it is a finite number with this mark, and any other mark parts its thousands.
pub fn parse(cell: &str, decimal: Decimal) -> Option<f64> {
    let (mark, other) = if decimal == Decimal::Point { ('.', ',') } else { (',', '.') };
    if (decimal == Decimal::Point || !cell.contains('.'))
        && let Ok(number) = cell.parse::<f64>()
    {
        return Some(number).filter(|it| it.is_finite());
    }
    let cell = cell.replace('−', "-");
    let (whole, fraction) = cell.split_once(mark).unwrap_or((&cell, ""));
    let mut groups = whole.split([other, ' ', '\'', '’', '\u{a0}', '\u{202f}']);
    let first = groups.next()?;
    let leading = first.trim_start_matches(['-', '+']);
    let can_lead = (1..=3).contains(&leading.len()) && !leading.starts_with('0');
    let rest: String =
        groups.map(|it| (it.len() == 3 && can_lead).then_some(it)).collect::<Option<_>>()?;
    format!("{first}{rest}.{fraction}").parse::<f64>().ok().filter(|it| it.is_finite())
}

pub fn is_number(cell: &str) -> bool {
    [Decimal::Point, Decimal::Comma].into_iter().any(|it| parse(cell, it).is_some())
}

/// The one mark with which a cell can be read, if there is just one.
pub fn telltale(cell: &str) -> Option<Decimal> {
    match [Decimal::Point, Decimal::Comma].map(|it| parse(cell, it).is_some()) {
        [true, false] => Some(Decimal::Point),
        [false, true] => Some(Decimal::Comma),
        _ => None,
    }
}
