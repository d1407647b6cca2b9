//! The controller as a co-simulation FMU, by the Functional Mock-up Interface 2.0 or 3.0.

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::io::{self, Cursor, Write};

use minijinja::{Value, context};
use rustc_hash::{FxBuildHasher, FxHashSet};
use zip::write::{SimpleFileOptions, ZipWriter};

use super::c::Settings;
use super::findings;
use super::symbols::Symbols;
use crate::deploy::controller::Controller;
use crate::model::{SiUnit, Unit};
use crate::output::template::fill;
use crate::sim::Start;

const CORE: (&str, &str) = ("core.c", include_str!("../../../templates/fmu/core.c.jinja"));
const FMI2: (&str, &str) = ("fmi2.c", include_str!("../../../templates/fmu/fmi2.c.jinja"));
const FMI3: (&str, &str) = ("fmi3.c", include_str!("../../../templates/fmu/fmi3.c.jinja"));
const DESCRIPTION: (&str, &str) =
    ("description.xml", include_str!("../../../templates/fmu/description.xml.jinja"));
const BUILD: (&str, &str) = ("build.xml", include_str!("../../../templates/fmu/build.xml.jinja"));

/// The one file to compile, within `sources/`.
pub const MAIN_SOURCE: &str = "fmu.c";

/// A shared library, and the machines that it runs on.
pub struct Binary {
    pub bytes: Vec<u8>,
    pub platform: Platform,
}

/// Named as FMI 3 does.
pub struct Platform {
    pub architecture: &'static str,
    pub system: &'static str,
    pub bits: u32,
}

impl Platform {
    pub fn library_suffix(&self) -> &'static str {
        match self.system {
            "windows" => "dll",
            "darwin" => "dylib",
            _ => "so",
        }
    }
}

pub struct Fmu {
    version: u8,
    identifier: String,
    description: String,
    /// By their names within `sources/`.
    pub sources: Vec<(&'static str, String)>,
}

#[derive(Default, serde::Serialize)]
struct Variable {
    name: String,
    about: String,
    causality: &'static str,
    variability: &'static str,
    unit: String,
    /// Only an integer has one.
    range: Option<(i64, i64)>,
    start: String,
}

/// A variable's place here is its value reference.
#[derive(Default)]
struct Variables {
    list: Vec<Variable>,
    names: FxHashSet<String>,
    units: BTreeMap<String, Option<SiUnit>>,
}

/// XML 1.0 cannot hold these characters even when they are escaped.
fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'), " ")
}

impl Variables {
    fn add(
        &mut self,
        name: &str,
        about: &str,
        causality: &'static str,
        variable: Variable,
    ) -> usize {
        let mut name = printable(name);
        while !self.names.insert(name.clone()) {
            name.push('_');
        }
        let variability = if causality == "parameter" { "fixed" } else { variable.variability };
        self.list.push(Variable {
            name,
            about: printable(about),
            causality,
            variability,
            ..variable
        });
        self.list.len() - 1
    }

    fn real(&mut self, unit: &Unit, start: f64) -> Variable {
        if !unit.text.is_empty() {
            self.units.insert(unit.text.clone(), unit.si);
        }
        Variable {
            variability: "continuous",
            unit: unit.text.clone(),
            start: format!("{start:?}"),
            ..Variable::default()
        }
    }

    /// The variables of one part, or of a model that has none.
    fn part(&mut self, controller: &Controller, symbols: &Symbols, index: usize) -> Value {
        let model = controller.model;
        let part = model.parts.get(index);
        let owner = part
            .filter(|it| !it.name.is_empty())
            .map_or(String::new(), |it| format!("{}.", it.name));
        let name = |mode| part.map_or(model.mode_name(index, mode), |it| it.short_name(mode));
        let modes = 0..model.mode_count(index);
        let key =
            Vec::from_iter(modes.clone().map(|it| format!("{it} is {}", name(it)))).join(", ");
        let mut add = |name: &str, about: &str, causality, variable| {
            self.add(&format!("{owner}{name}"), about, causality, variable)
        };
        let (last, first) = (modes.end as i64 - 1, model.first_mode(&model.inits[0], index) as i64);
        let mode = add("mode", &format!("The mode to apply: {key}"), "output", integer(0, last, 0));
        let flag = |mode| {
            let variable = Variable { range: None, ..integer(0, 1, 0) };
            add(
                &format!("is_{}", name(mode)),
                "1 in this mode, and otherwise 0",
                "output",
                variable,
            )
        };
        let flags: Vec<usize> = modes.map(flag).collect();
        let start = add(
            "start_mode",
            &format!("The mode at the start: {key}"),
            "parameter",
            integer(0, last, first),
        );
        let is_own_master = model.switches.iter().any(|it| it.is_given && it.ends().part == index);
        let must_be_told = controller.told.iter().any(|it| it.switch.ends().part == index);
        let about = match must_be_told {
            true => {
                "The mode that the plant is in. It must be connected, since the controller cannot tell"
            }
            false => {
                "The mode that the plant is in, since it can switch by itself; -1 if not known"
            }
        };
        let told = is_own_master.then(|| add("plant_mode", about, "input", integer(-1, last, -1)));
        context! {
            mode, flags, start, told, must_be_told,
            first => symbols.modes[..index].iter().map(Vec::len).sum::<usize>(),
            index => part.map_or(String::new(), |_| format!("[{index}]")),
        }
    }
}

fn integer(lowest: i64, highest: i64, start: i64) -> Variable {
    Variable {
        variability: "discrete",
        range: Some((lowest, highest)),
        start: start.to_string(),
        ..Variable::default()
    }
}

impl Fmu {
    /// `code` is the controller as C, in double precision.
    pub fn new(controller: &Controller, code: String, settings: &Settings, version: u8) -> Fmu {
        let (model, symbols) = (controller.model, Symbols::new(controller));
        let mut variables = Variables::default();
        let si = Some(SiUnit { powers: [0, 0, 1, 0, 0, 0, 0], factor: 1.0, offset: 0.0 });
        let second =
            Unit { text: if model.has_units() { "s" } else { "" }.into(), si, ..Unit::default() };
        let time = variables.real(&second, 0.0);
        variables.add("time", "The time of the simulation", "independent", time);
        let middle = Start::middle(model).state;
        let mut sensors = Vec::new();
        for (sensor, field) in &symbols.sensors {
            let variable =
                variables.real(sensor.unit, middle.get(sensor.input).copied().unwrap_or(0.0));
            sensors.push(context! { field, reference => variables.add(sensor.name, "A reading", "input", variable) });
        }

        let parts: Vec<Value> =
            (0..model.part_count()).map(|it| variables.part(controller, &symbols, it)).collect();
        let about = "0 unless something was wrong in the last step: 1 for a reading, 2 for a time or the step's length, 3 for both";
        let fault_output = variables.add("fault", about, "output", integer(0, 3, 0));
        let mut clocks = Vec::new();
        for clock in &symbols.clocks {
            let variable = variables.real(&clock.variable.unit, clock.start);
            let name = format!("{}_start", clock.variable.name);
            let start =
                variables.add(&name, "What this clock shows at time 0", "parameter", variable);
            let [rate, period] = [clock.rate, clock.period].map(|it| format!("{it:?}"));
            clocks.push(context! { field => clock.field, start, rate, period });
        }
        let rules =
            controller.rules.iter().filter(|it| it.guard.is_some()).map(|it| it.text.as_str());
        let held = settings.fail_safe.holds.iter().map(|it| model.mode_name(it.part, it.mode));
        let fail_safe =
            Some(Vec::from_iter(held).join(", ")).filter(|it| !it.is_empty()).map(|modes| {
                format!(
                    "Once a reading has failed for {}, it holds {modes}.",
                    model.time_text(settings.fail_safe.grace)
                )
            });
        let logic = format!("Switching logic: {}.", Vec::from_iter(rules).join("; "));
        let found = findings::sentences(controller, settings.findings, settings.is_single);
        let description =
            Vec::from_iter([logic].into_iter().chain(fail_safe).chain(found)).join(" ");
        let hash = |salt: u8| FxBuildHasher.hash_one((salt, version, &code));
        let (high, low) = (hash(0), hash(1));
        let context = context! {
            sensors, parts, clocks, fault_output,
            fmi => version,
            p => symbols.prefix,
            P => symbols.prefix.to_uppercase(),
            fault => symbols.fault,
            name => printable(&model.name),
            description => printable(&description),
            version => env!("CARGO_PKG_VERSION"),
            token => format!("{{{:08x}-{:04x}-{:04x}-{:04x}-{:012x}}}", high >> 32, (high >> 16) as u16, high as u16, low >> 48, low << 16 >> 16),
            sample_time => controller.sample_time.map(|it| format!("{it:?}")),
            longest_tick => settings.findings.longest_tick.map(|it| format!("{it:?}")),
            units => Vec::from_iter(variables.units),
            variables => variables.list,
        };
        let wrapper = fill(&[if version == 2 { FMI2 } else { FMI3 }, CORE], context.clone());
        let mut sources = vec![("controller.c", code), (MAIN_SOURCE, wrapper)];
        sources.extend(
            (version == 3).then(|| ("buildDescription.xml", fill(&[BUILD], context.clone()))),
        );
        Fmu {
            version,
            identifier: symbols.prefix,
            description: fill(&[DESCRIPTION], context),
            sources,
        }
    }

    /// Where the standard wants a binary for these machines.
    pub fn binary_path(&self, platform: &Platform) -> String {
        let Platform { architecture, system, bits } = platform;
        let folder = match (self.version, *system) {
            (2, "windows") => format!("win{bits}"),
            (2, _) => format!("{system}{bits}"),
            _ => format!("{architecture}-{system}"),
        };
        format!("binaries/{folder}/{}.{}", self.identifier, platform.library_suffix())
    }

    /// The `.fmu` file. It has no dates, so the same input gives the same bytes.
    pub fn archive(&self, binary: Option<&Binary>) -> io::Result<Vec<u8>> {
        let mut files = vec![("modelDescription.xml".to_owned(), self.description.as_bytes())];
        files.extend(
            self.sources.iter().map(|(name, text)| (format!("sources/{name}"), text.as_bytes())),
        );
        files.extend(binary.map(|it| (self.binary_path(&it.platform), &it.bytes[..])));
        let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
        for (name, bytes) in files {
            zip.start_file(name, SimpleFileOptions::default())?;
            zip.write_all(bytes)?;
        }
        Ok(zip.finish()?.into_inner())
    }
}
