//! The host's side: a material's property table as a host function, and a recorded heating profile
//! as a handle that the formula walks.

use numlift::{Handle, HostError, HostFunction, HostObject, Program, Type};

/// Kelvin, and copper's specific heat in J/(kg K).
const COPPER: [(f64, f64); 5] =
    [(200.0, 356.0), (300.0, 385.0), (400.0, 397.0), (600.0, 417.0), (800.0, 433.0)];

fn specific_heat(kelvin: f64) -> Result<f64, HostError> {
    let span = COPPER.array_windows().find(|[low, high]| (low.0..=high.0).contains(&kelvin));
    let [low, high] = span.ok_or_else(|| format!("the table has no value at {kelvin} K"))?;
    Ok(low.1 + (high.1 - low.1) * (kelvin - low.0) / (high.0 - low.0))
}

/// A heater's logged power, in watts, one reading for each second.
struct PowerLog(std::vec::IntoIter<f64>);

impl HostObject for PowerLog {
    fn has_item(&self) -> bool {
        self.0.len() > 0
    }

    fn advance(&mut self) -> Result<(), HostError> {
        self.0.next();
        Ok(())
    }

    fn value(&self) -> Result<f64, HostError> {
        Ok(self.0.as_slice()[0])
    }
}

fn main() -> numlift::Result<()> {
    let cp = HostFunction::new("cp", specific_heat).pure();

    // A pure function leaves the formula on vectors and on all cores.
    let capacity =
        Program::builder("mass * cp(T)").parameter("mass", Type::Scalar).function(cp.clone()).build()?;
    let mut capacities = [0.0; 3];
    capacity
        .batch()
        .input("mass", 2.0)
        .input("T", &[250.0, 300.0, 500.0])
        .output(0, &mut capacities)
        .run()?;
    println!("2 kg of copper takes {capacities:?} J/K");
    assert_eq!(capacities, [741.0, 770.0, 814.0]);

    // The table's own error comes back with the place and the row.
    let error = capacity
        .batch()
        .input("mass", 2.0)
        .input("T", &[300.0, 1500.0, 400.0])
        .output(0, &mut capacities)
        .run()
        .unwrap_err();
    println!("{error}");
    assert_eq!(error.row(), Some(1));

    let source = "while power; T += value(power)/(mass*cp(T)); power++; end; T";
    let heating = Program::builder(source)
        .input("power", Type::Handle)
        .input("T", Type::Scalar)
        .constant("mass", 2.0)
        .function(cp)
        .build()?;
    let log = Handle::new(PowerLog(vec![78.2; 1000].into_iter()));
    let reached = heating.call(&[log.into(), 300.0.into()])?[0].as_scalar().unwrap_or(f64::NAN);
    println!("78.2 kJ heats it from 300 K to {reached:.2} K");
    // The mean specific heat from 300 K to 400 K is 391 J/(kg K).
    assert!((reached - 400.0).abs() < 0.01);
    Ok(())
}

#[test]
fn it_gives_the_known_answers() {
    main().unwrap();
}
