//! Files as people save them, and imports.

use super::*;

const MODEL: &str = "# Température in °C
use \"parts/heat.hyb\"
state x [m] in 0..4
let area = pi * x^2
mode A { x' = -gain * area / 1 [m*s]; require x >= 1e-3 [m] }
switch A -> A when x <= 1 [m] { x := 2 [m] }
init A { x = 2 }
";
const PARTS: &str = "# µ\nparam gain = 3\n";
const LOGIC: &str = "# é\nlet é = area\n";

type Saver = fn(&str) -> Vec<u8>;

fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(order).collect()
}

const SAVERS: &[(&str, Saver)] = &[
    ("UTF-8 with a mark", |text| format!("\u{feff}{text}").into()),
    ("UTF-16LE with a mark", |text| utf16(&format!("\u{feff}{text}"), u16::to_le_bytes)),
    ("UTF-16BE with a mark", |text| utf16(&format!("\u{feff}{text}"), u16::to_be_bytes)),
    ("UTF-16LE", |text| utf16(text, u16::to_le_bytes)),
    ("UTF-16BE", |text| utf16(text, u16::to_be_bytes)),
    ("Windows-1252", |text| text.chars().map(|c| u8::try_from(c).unwrap()).collect()),
    ("CRLF", |text| text.replace('\n', "\r\n").into()),
    ("CR", |text| text.replace('\n', "\r").into()),
    ("tabs", |text| text.replace(' ', "\t").into()),
    ("no final newline", |text| text.trim_end().into()),
    ("non-breaking spaces", |text| text.replace(' ', "\u{a0}").into()),
    ("a paste from a PDF", |text| {
        let pairs = [
            ("->", "→"),
            ("-", "−"),
            (" * ", " × "),
            ("*", "·"),
            ("<=", "≤"),
            (">=", "≥"),
            ("'", "′"),
            ("^2", "²"),
            ("pi", "π"),
        ];
        pairs
            .iter()
            .fold(text.to_owned(), |text, (plain, pasted)| text.replace(plain, pasted))
            .into()
    }),
];

/// The graph of the model and its logic, which holds all that they compute.
fn compiled(save: Saver) -> String {
    let files = Memory(&[("parts/heat.hyb", &save(PARTS))]);
    let source = Source::decode("model.hyb", save(MODEL)).unwrap();
    let (model, _) = hybc::compile(&source, &CompileOptions::default(), &files).unwrap();
    let (logic, _) =
        model.compile_logic(&Source::decode("logic.hyb", save(LOGIC)).unwrap(), &files).unwrap();
    format!("{logic:?}").split_once("known").unwrap().0.to_owned()
}

#[test]
fn every_way_to_save_gives_the_same_model() {
    let clean = compiled(|text| text.into());
    assert!(clean.contains("Pow"), "{clean}");
    for (name, save) in SAVERS {
        assert_eq!(compiled(*save), clean, "{name}");
    }
}

#[test]
fn every_way_to_save_gives_the_same_place_for_an_error() {
    for (name, save) in SAVERS {
        let source =
            Source::decode("m", save("mode A {} # é\n\ninit A {}\nlet é = oops\n")).unwrap();
        let errors = hybc::compile(&source, &CompileOptions::default(), &Memory(&[])).unwrap_err();
        assert_eq!(errors.iter().next().unwrap().location(), Some(("m", 4, 9)), "{name}");
    }
}

#[test]
fn imports_are_relative_to_their_file_and_may_meet_again() {
    let files = Memory(&[
        ("lib/a.hyb", b"use \"deep/b.hyb\" use \"../c.hyb\" let a = b + c"),
        ("lib/deep/b.hyb", b"use \"..\\..\\c.hyb\" let b = 10 * c"),
        ("c.hyb", b"param c = 2"),
    ]);
    let source = Source::new("model.hyb", "use \"lib/a.hyb\" use \"./c.hyb\" mode M {} init M {}");
    let mut options = CompileOptions::default();
    options.set.push(("c".into(), "3".into()));
    let (model, _) = hybc::compile(&source, &options, &files).unwrap();
    assert_eq!(model.duration("a").unwrap(), 33.0);
}

#[test]
fn a_model_can_cross_threads() {
    let model = Model::parse("param k = 2 mode M {} init M {}").unwrap();
    let copy = std::thread::scope(|scope| scope.spawn(|| model.clone()).join().unwrap());
    assert_eq!(copy.duration("k").unwrap(), 2.0);
}
