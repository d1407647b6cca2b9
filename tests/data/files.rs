//! One record, saved in many ways.

use crate::{Folder, assert_near};

/// Its meter adds up the price, and doubles it in the hour from 7.
const METER: &str = "param price = 0.2 [EUR/kWh]  clock t period 24 [h]  penalty bill [EUR]
    mode ON { bill' = 1 [kW] * price * (if 7 [h] <= t < 8 [h] then 2 else 1) }  init ON {}  minimize bill / time";

fn price(index: usize) -> f64 {
    (index * index % 17) as f64 * 12.5 - 20.0
}

/// The hours of three days from `first`, each as (day, hour, price in EUR/MWh), and the bill that they make.
/// With a `change`, clocks go that way at 2:00 on the second day.
fn hours(first: usize, change: i32) -> (Vec<(usize, usize, f64)>, f64) {
    let repeats = |day, hour| if (day, hour) == (first + 1, 2) { 1 - change } else { 1 };
    let all = (first..first + 3).flat_map(|day| {
        (0..24).flat_map(move |hour| (0..repeats(day, hour)).map(move |_| (day, hour)))
    });
    let rows: Vec<_> =
        all.enumerate().map(|(index, (day, hour))| (day, hour, price(index))).collect();
    let bill =
        rows[..rows.len() - 1].iter().map(|row| row.2 * if row.1 == 7 { 2e-3 } else { 1e-3 }).sum();
    (rows, bill)
}

fn table(
    rows: &[(usize, usize, f64)],
    head: &str,
    line: impl Fn(usize, usize, f64) -> String,
) -> String {
    rows.iter().fold(format!("{head}\n"), |text, row| text + &line(row.0, row.1, row.2) + "\n")
}

#[track_caller]
fn assert_bill(bytes: &[u8], flags: &str, bill: f64) {
    let folder = Folder::with(&[("meter.hyb", METER)]);
    folder.write("log.csv", bytes);
    let found = folder.json(format!("sim meter.hyb --data log.csv {flags}").trim_end());
    assert_near(&found["final"]["meters"]["bill"], bill, 1e-9);
}

#[test]
fn each_layout_gives_the_bill_of_the_clean_file() {
    let (rows, bill) = hours(3, 0);
    let comma = |price: f64| price.to_string().replace('.', ",");
    let clean =
        table(&rows, "time,price", |d, h, p| format!("2022-01-{d:02} {h:02}:00,{}", p / 1000.0));
    let utf16: Vec<u8> =
        format!("\u{feff}{clean}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in
        [clean.as_bytes(), &utf16, clean.replace(',', "\t").replace('\n', "\r\n\r\n").as_bytes()]
    {
        assert_bill(bytes, "", bill);
    }
    let exchange = table(
        &rows,
        "Elspot Prices in EUR/MWh,,,\nData was last updated 09-01-2022,,,\n,Hours,SYS [EUR/MWh],LV",
        |d, h, p| format!("{d:02}-01-2022,{h:02} - {:02},{p},", (h + 1) % 24),
    );
    assert_bill(exchange.as_bytes(), "--column price=SYS", bill);
    let weather = table(
        &rows,
        "latitude,longitude,timezone\n52.5,13.4,GMT\n\ntime,price (EUR/MWh)",
        |d, h, p| format!("2022-01-{d:02}T{h:02}:00,{p}"),
    );
    assert_bill(weather.as_bytes(), "", bill);
    let logger = table(&rows, ";EUR/MWh;X\nZeit;price;Raum", |d, h, p| {
        format!("{d:02}.01.22 {h}:00:00;{};20,5", comma(p))
    });
    assert_bill(
        &[&b"Ger\xe4t 7\n"[..], logger.replace(";X", ";°C").as_bytes(), b"Summe;1,5;\n"].concat(),
        "",
        bill,
    );
    let script = table(&rows, "Time (min), price (EUR/MWh),\n0, 99,", |d, h, p| {
        format!("{}, {p},", ((d - 3) * 24 + h) * 60)
    });
    assert_bill(script.as_bytes(), "", bill);
    let american = table(&rows, "When,price [EUR/MWh]", |d, h, p| {
        format!("1/{d}/2022 {}:00 {},{p}", (h + 11) % 12 + 1, ["AM", "PM"][h / 12])
    });
    assert_bill(american.as_bytes(), "", bill);
}

#[test]
fn times_and_units_may_be_spelled_in_many_ways() {
    // 3 January 2022 began at Unix time 1641168000, and is day 44564 of a spreadsheet.
    type Line = fn(usize, usize, f64) -> String;
    let layouts: [(&str, &str, Line); 10] = [
        ("Date,Hour Ending,Price [ct/kWh]", "", |d, h, p| {
            format!("2022-01-{d:02},{},{}", h + 1, p / 10.0)
        }),
        ("hour,date,price (Eur/Mwh)", "", |d, h, p| format!("{h},2022-01-{d:02},{p}")),
        ("clock,date,price [EUR/MWh] north", "", |d, h, p| format!("{h}:00,2022-01-{d:02},{p}")),
        ("year,month,day,hour,price", "--unit price=EUR/MWh", |d, h, p| {
            format!("2022,1,{d},{h},{p}")
        }),
        ("Prices in EUR/MWh,\nstamp,price", "", |d, h, p| format!("202201{d:02}{h:02},{p}")),
        ("stamp,price [EUR/MWh]", "", |d, h, p| {
            format!("{}000,{p}", 1_641_168_000 + ((d - 3) * 24 + h) * 3600)
        }),
        ("time,price [EUR/MWh]", "", |d, h, p| {
            format!("{:.6},{p}", (44_561 + d) as f64 + h as f64 / 24.0)
        }),
        (",time_h,price [EUR/MWh]", "", |d, h, p| format!("{},{},{p}", d + h, (d - 3) * 24 + h)),
        ("hours,price\n-,Eur/MWh", "", |d, h, p| format!("{},{p}", (d - 3) * 24 + h)),
        ("t (us),price [EUR/MWh]", "", |d, h, p| format!("{}e6,{p}", ((d - 3) * 24 + h) * 3600)),
    ];
    let (rows, bill) = hours(3, 0);
    for (head, flags, line) in layouts {
        assert_bill(table(&rows, head, line).as_bytes(), flags, bill);
    }
}

#[test]
fn a_change_of_the_clocks_is_found_in_any_order_and_beside_a_missing_value() {
    let (mut rows, bill) = hours(29, -1);
    let line = |d, h, p: f64| {
        format!("2022-10-{d} {h:02}:00,{}", if p.is_nan() { "-".into() } else { p.to_string() })
    };
    let newest_first = Vec::from_iter(rows.iter().rev().copied());
    assert_bill(table(&newest_first, "time,price [EUR/MWh]", line).as_bytes(), "--sort", bill);
    let carried = bill + (rows[26].2 - rows[27].2) * 1e-3;
    rows[27].2 = f64::NAN;
    assert_bill(table(&rows, "time,price [EUR/MWh]", line).as_bytes(), "", carried);
}

/// One file begins in winter time and the other in summer time. Both pay only in the hour from 7.
#[test]
fn files_in_local_time_meet_at_the_same_hour() {
    let model = METER.replace("1 [kW]", "load") + "  param load = 0 [kW]";
    let rows = hours(26, 1).0;
    let log = |name: &str, rows: &[_], zone: &str| {
        table(rows, &format!("time,{name}"), |d, h, _| {
            format!("2022-03-{d} {h:02}:00{zone},{}", usize::from(h == 7))
        })
    };
    for zone in ["", "+02:00"] {
        let (price, load) = (log("price", &rows, ""), log("load", &rows[47..], zone));
        let folder = Folder::with(&[("meter.hyb", &model), ("a.csv", &price), ("b.csv", &load)]);
        for files in ["a.csv --data b.csv", "b.csv --data a.csv"] {
            assert_near(
                &folder.json(&format!("sim meter.hyb --data {files}"))["final"]["meters"]["bill"],
                2.0,
                1e-9,
            );
        }
    }
}

#[test]
fn daylight_saving_skips_and_repeats_an_hour() {
    for (month, first, change) in [(3, 26, 1), (10, 29, -1)] {
        let (mut rows, bill) = hours(first, change);
        if change == 1 {
            rows.insert(26, (first + 1, 2, f64::NAN));
        }
        let market = table(
            &rows,
            "\"MTU (CET/CEST)\",\"Day-ahead Price [EUR/MWh]\",\"Currency\"",
            |d, h, p| {
                let price = if p.is_nan() { String::new() } else { p.to_string() };
                format!(
                    "\"{d}.{month:02}.2022 {h:02}:00 - {d}.{month:02}.2022 {:02}:00\",\"{price}\",\"EUR\"",
                    h + 1
                )
            },
        );
        let wrapped: String =
            market.lines().map(|line| format!("\"{}\"\n", line.replace('"', "\"\""))).collect();
        for text in [market, wrapped] {
            assert_bill(text.as_bytes(), "--column price=Day-ahead~Price", bill);
        }
    }
}

#[test]
fn what_is_unclear_names_its_line_and_its_flag() {
    for (log, place, flag) in [
        ("day,price\n01/02/2024,1\n01/03/2024,2\n", "log.csv:2", "--date-order dmy"),
        ("time,price\n0,1\n\n7200,2\n3600,3\n", "log.csv:5", "--sort"),
        ("time;price\n0;1,250\n3600;2,500\n", "log.csv:2", "--decimal comma"),
    ] {
        let folder = Folder::with(&[("meter.hyb", METER), ("log.csv", log)]);
        let error = folder.run("sim meter.hyb --data log.csv", 1).1;
        assert!(error.contains(place) && error.contains(flag), "{error}");
        folder.run(&format!("sim meter.hyb --data log.csv {flag}"), 0);
    }
}

#[test]
fn a_bad_file_says_what_is_wrong() {
    for (log, message) in [
        (
            "time,price\n0,1\n1,dear\n2,3\n",
            "log.csv:3: `dear` in the column `price` is not a number",
        ),
        ("time,price\n0,1\nnoon,2\n2,3\n3,4\n", "log.csv:3: `noon` is not a time"),
        ("time,cost\n0,1\n1,2\n", "has the columns `time` and `cost`"),
        ("time,price [kW]\n0,1\n1,2\n", "is in kW, but `price` is in EUR/kWh"),
        ("time,price\n0,1\n", "fewer than two rows"),
        ("time,price\n0,0,25\n1,0,30\n", "log.csv:2: this row has 3 cells"),
        ("time,price [Taler/kWh]\n0,1\n1,2\n", "--unit price=UNIT"),
        ("time (ticks),price\n0,1\n1,2\n", "no known unit of time"),
        ("time,price\n0,about 12 cents\n1,2\n2,3\n", "log.csv:2"),
        ("time,price\n0,1\n0,5\n1,2\n1,6\n2,3\n2,7\n3,4\n3,8\n", "several series"),
        ("", "no row of names"),
    ] {
        let error = Folder::with(&[("meter.hyb", METER), ("log.csv", log)])
            .run("sim meter.hyb --data log.csv", 1)
            .1;
        assert!(error.contains(message), "{error}");
    }
    let folder = Folder::with(&[("meter.hyb", METER)]);
    std::fs::File::create(folder.0.path().join("log.csv")).unwrap().set_len(1 << 30).unwrap();
    assert!(
        folder
            .run("sim meter.hyb --data log.csv", 1)
            .1
            .contains("larger than the limit of 512 MiB")
    );
}
