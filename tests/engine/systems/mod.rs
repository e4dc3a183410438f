//! Large right-hand sides, as formulas that are both numlift and C. The benchmarks use them too.

use std::fmt::Write;

use fastrand::Rng;
use numlift::{Program, ProgramBuilder, Type};

/// Its inputs are `y0`, `y1` and so on, and its outputs `d0`, `d1` and so on.
pub struct System {
    pub inputs: usize,
    /// Variables and their formulas, in order.
    pub steps: Vec<(String, String)>,
    pub outputs: Vec<String>,
}

impl System {
    pub fn builder(&self) -> ProgramBuilder {
        let mut source = String::new();
        self.steps.iter().for_each(|(name, formula)| writeln!(source, "{name} = {formula}").unwrap());
        (self.outputs.iter().enumerate())
            .for_each(|(k, formula)| writeln!(source, "d{k} = {formula}").unwrap());
        let declare = |builder: ProgramBuilder, k| builder.input(format!("y{k}"), Type::Scalar);
        let builder = (0..self.inputs).fold(Program::builder(source), declare);
        builder.outputs((0..self.outputs.len()).map(|k| format!("d{k}")))
    }
}

/// Four reactions `a + b -> c` for each species. `rate` is given a constant and the two reactants.
fn reactions(species: usize, mut rate: impl FnMut(f64, usize, usize) -> String) -> System {
    let mut random = Rng::with_seed(1);
    let mut outputs: Vec<String> = (0..species).map(|k| format!("-0.1*y{k}")).collect();
    for _ in 0..4 * species {
        let [a, b, c] = [(); 3].map(|()| random.usize(..species));
        let rate = rate(f64::from(random.u32(100..2000)) / 1000.0, a, b);
        for (k, sign) in [(a, '-'), (b, '-'), (c, '+')] {
            write!(outputs[k], " {sign} {rate}").unwrap();
        }
    }
    System { inputs: species, steps: Vec::new(), outputs }
}

/// Mass action.
pub fn kinetics(species: usize) -> System {
    reactions(species, |k, a, b| format!("{k:?}*y{a}*y{b}"))
}

/// Arrhenius rates, where the first input is also the temperature.
pub fn combustion(species: usize) -> System {
    reactions(species, |k, a, b| format!("{k:?}*exp(-{:?}/y0)*y{a}*y{b}", 2.5 - k))
}

/// Michaelis-Menten rates.
pub fn enzymes(species: usize) -> System {
    reactions(species, |k, a, _| format!("{k:?}*y{a}/({:?} + y{a})", 2.5 - k))
}

/// The mass matrix and the forces of a chain of pendulums, written out as a computer algebra system
/// would. The inputs are the angles, the speeds, the lengths and the masses.
pub fn linkage(links: usize) -> System {
    let [q, u, l, m] = [0, 1, 2, 3].map(|block| move |k: usize| format!("y{}", block * links + k));
    let hanging = |i: usize, j: usize, factor: &str| {
        let terms = (i.max(j)..links).map(|k| format!("{}*{}*{}*{factor}", l(i.min(j)), l(i.max(j)), m(k)));
        terms.collect::<Vec<_>>().join(" + ")
    };
    let pairs = (0..links).flat_map(|i| (0..links).map(move |j| (i, j)));
    let mass = |(i, j)| hanging(i, j, &format!("(sin({0})*sin({1}) + cos({0})*cos({1}))", q(i), q(j)));
    let force = |i| {
        let swing = |j| format!("({2}*{2})*(sin({0})*cos({1}) - sin({1})*cos({0}))", q(j), q(i), u(j));
        let weights = (i..links).map(|k| format!("9.81*{}*{}*sin({})", l(i), m(k), q(i)));
        let swings = (0..links).filter(|&j| j != i).map(|j| hanging(i, j, &swing(j)));
        weights.chain(swings).collect::<Vec<_>>().join(" + ")
    };
    System {
        inputs: 4 * links,
        steps: Vec::new(),
        outputs: pairs.map(mass).chain((0..links).map(force)).collect(),
    }
}

/// Kuramoto's oscillators, each coupled to six others.
pub fn oscillators(count: usize) -> System {
    let mut random = Rng::with_seed(2);
    let phase = |k| {
        let pulls: String =
            (0..6).map(|_| format!(" + 0.2*sin(y{} - y{k})", random.usize(..count))).collect();
        format!("1.{k}{pulls}")
    };
    System { inputs: count, steps: Vec::new(), outputs: (0..count).map(phase).collect() }
}

/// The pull of gravity on bodies of unit mass.
pub fn gravity(bodies: usize) -> System {
    let (mut steps, mut outputs) = (Vec::new(), vec![String::from("0.0"); 3 * bodies]);
    for (i, j) in (0..bodies).flat_map(|i| (0..i).map(move |j| (i, j))) {
        let [x, y, z, square, pull] = ["a", "b", "c", "r", "f"].map(|name| format!("{name}{i}_{j}"));
        for (axis, gap) in [&x, &y, &z].into_iter().enumerate() {
            steps.push((gap.clone(), format!("y{} - y{}", 3 * j + axis, 3 * i + axis)));
            write!(outputs[3 * i + axis], " + {pull}*{gap}").unwrap();
            write!(outputs[3 * j + axis], " - {pull}*{gap}").unwrap();
        }
        steps.push((square.clone(), format!("{x}*{x} + {y}*{y} + {z}*{z}")));
        steps.push((pull, format!("1.0/({square}*sqrt({square}))")));
    }
    System { inputs: 3 * bodies, steps, outputs }
}

/// A ring of Hodgkin-Huxley neurons, with voltages in units of 100 mV.
pub fn neurons(count: usize) -> System {
    let neuron = |k: usize| {
        let [m, h, n] = [1, 2, 3].map(|gate| format!("y{}", 4 * k + gate));
        let [v, next] = [k, (k + 1) % count].map(|k| format!("(-100.0*y{})", 4 * k));
        let currents = format!("120.0*{m}*{m}*{m}*{h}*({v} - 50.0) + 36.0*{n}*{n}*{n}*{n}*({v} + 77.0)");
        [
            format!("0.1*({next} - {v}) - ({currents}) - 0.3*({v} + 54.4)"),
            format!(
                "0.1*({v} + 40.0)/(1.0 - exp(-({v} + 40.0)/10.0))*(1.0 - {m}) - 4.0*exp(-({v} + 65.0)/18.0)*{m}"
            ),
            format!("0.07*exp(-({v} + 65.0)/20.0)*(1.0 - {h}) - {h}/(1.0 + exp(-({v} + 35.0)/10.0))"),
            format!(
                "0.01*({v} + 55.0)/(1.0 - exp(-({v} + 55.0)/10.0))*(1.0 - {n}) - 0.125*exp(-({v} + 65.0)/80.0)*{n}"
            ),
        ]
    };
    System { inputs: 4 * count, steps: Vec::new(), outputs: (0..count).flat_map(neuron).collect() }
}

/// Heat on a rod, carried by a flow that each point takes from upwind.
pub fn transport(points: usize) -> System {
    let point = |k: usize| {
        let [left, right] = [points - 1, 1].map(|step| format!("y{}", (k + step) % points));
        format!(
            "0.4*({left} - 2.0*y{k} + {right}) - (y{k} > 0.5 ? y{k} - {left} : {right} - y{k})*(y{k} - 0.5)"
        )
    };
    System { inputs: points, steps: Vec::new(), outputs: (0..points).map(point).collect() }
}

pub fn examples() -> [(&'static str, System); 8] {
    [
        ("kinetics", kinetics(100)),
        ("combustion", combustion(50)),
        ("enzymes", enzymes(50)),
        ("linkage", linkage(8)),
        ("oscillators", oscillators(50)),
        ("gravity", gravity(12)),
        ("neurons", neurons(10)),
        ("transport", transport(200)),
    ]
}
