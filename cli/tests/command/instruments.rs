//! Text in the layouts of instruments and solvers. The values are made up: each file has 0.5 and 0.75.

use crate::support::{Folder, counting, over};

const RESULT: &str = "result\n0.5\n0.75\n";

/// A test for each file, with LF and with CRLF. `warns` gives words of the warning that it must cause.
macro_rules! files {
    ($($name:ident: $line:literal, $content:expr $(, warns $words:expr)?;)*) => {$(
        #[test]
        fn $name() {
            let words: &[&[&str]] = &[$(&$words)?];
            for content in [$content.to_owned(), $content.replace('\n', "\r\n")] {
                let outcome = over(content, $line);
                let printed = if let [words] = words { outcome.warns(words) } else { outcome.ok() };
                assert_eq!(printed, RESULT);
            }
        }
    )*};
}

const SETTINGS: &str = "Model,DS100\nRate,1000\nGain,2\nProbe,10,X\n0,0.5\n1,0.75\n";
const COMSOL: &str = "% Model:        plate.mph\n% Version:      COMSOL 6.1\n% Dimension:    2\n\
    % Description:  Temperature field\n% x             y             T (K) @ t=0\n0  1  0.5\n1  1  0.75\n";
const XVG: &str = "# gmx energy\n@    title \"Energies\"\n@    xaxis  label \"Time (ps)\"\n@TYPE xy\n\
    @ view 0.15, 0.15, 0.75, 0.85\n@ s0 legend \"Bond\"\n@ s1 legend \"Potential\"\n  0.0  3  0.5\n  2.0  4  0.75\n&\n";
const TECPLOT: &str = "TITLE = \"flow\"\nVARIABLES = \"X\", \"Y\", \"P\"\nZONE T=\"a\", I=1, F=POINT\n0 0 0.5\n\
    ZONE T=\"b\"\n I=1, J=1, K=1\n1 0 0.75\n";
const RIGOL: &str = "X,CH1,Start,Increment,\nSequence,Volt,-6.0e-03,1.0e-05\n0,5.0e-01,\n1,7.5e-01,\n";
const LABVIEW: &str = "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nDate\t2024/05/03\n\
    ***End_of_Header***\t\n\t\nChannels\t1\t\nSamples\t2\t\nY_Unit_Label\tVolts\t\nX0\t0.0000000000000000E+0\t\n\
    Delta_X\t0.001000\t\n***End_of_Header***\t\t\nX_Value\tVoltage\tComment\n0.000\t0.500\n0.001\t0.750\n";
const LAMMPS_LOG: &str = "LAMMPS (2 Aug 2023)\nunits lj\nregion box block 0 10 0 10 0 10\n  1 by 1 by 1 MPI processor grid\n\
    run 50\n   Step   Temp   Press\n      0    0.5   -3.7\n     50   0.75    5.6\n\
    Loop time of 0.5 on 1 procs for 50 steps with 4000 atoms\n\n99.5% CPU use with 1 MPI tasks x 1 OpenMP threads\n\
    Section |  min time  |  avg time\n--------------------\nPair    | 0.4 | 0.4\nNeighbor list builds = 2\n\
    Dangerous builds 0\nTotal wall time: 0:00:01\n";

files! {
    settings_above_named_columns: "v --columns t,v", SETTINGS, warns ["4 lines", "line 1"];
    settings_above_numbered_columns: "column2", SETTINGS, warns ["4 lines"];
    settings_above_times: "v --columns t,v", "Rate,1\n09:00:01,0.5\n09:00:02,0.75\n", warns ["`Rate,1`"];
    settings_that_outnumber_the_rows: "column3", "A,1\nB,2\nC,3\nD,4\nE,5\n0,0,0.5\n1,0,0.75\n", warns ["5 lines"];
    settings_between_spaces: "v --columns t,v", "Rate 1000\nGain: 2\n0 0.5\n1 0.75\n", warns ["2 lines"];
    settings_in_comments: "v --columns t,v", "#Rate,1000\n0,0.5\n1,0.75\n";
    comsol: "'`T (K) @ t=0`'", COMSOL;
    comsol_with_commas: "x", "% Model,plate.mph\n% Nodes,2\n% x,y,T (K)\n0.5,1,293\n0.75,1,294\n";
    percent_header: "y", "% x y T\n0 0.5 293\n1 0.75 294\n";
    percent_header_without_a_space: "time", "%time,field.x\n0.5,1\n0.75,2\n";
    percent_in_a_name: "'`% done`'", "% done,x\n0.5,1\n0.75,2\n";
    percent_lines_among_rows: "y", "x y\n0 0.5\n% 5\n1 0.75\n", warns ["line 3"];
    gromacs: "Potential", XVG;
    gromacs_with_numbered_columns: "column3", XVG;
    gromacs_with_named_columns: "u --columns t,b,u", XVG;
    gromacs_with_one_curve: "'`RMSD (nm)`'", "@ xaxis label \"t\"\n@ yaxis label \"RMSD (nm)\"\n@TYPE xy\n0 0.5\n1 0.75\n";
    plumed: "d1", "#! FIELDS time d1\n#! SET min_d1 0\n 0.0 0.5\n 1.0 0.75\n";
    cp2k: "'`Kin.[a.u.]`'", "#     Step Nr.     Time[fs]     Kin.[a.u.]\n  0  0.0  0.5\n  1  0.5  0.75\n";
    lammps_log: "Temp", LAMMPS_LOG, warns ["line 9"];
    lammps_average: "c_1", "# Time-averaged data for fix 2\n# TimeStep c_1\n100 0.5\n200 0.75\n";
    lammps_dump: "x", "ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n2\nITEM: BOX BOUNDS pp pp pp\n0 9\n0 9\n0 9\nITEM: ATOMS id type x y z\n1 1 0.5 0 0\n2 1 0.75 0 0\n";
    openfoam_coefficients: "Cd", "# Force coefficients\n# dragDir : (1 0 0)\n#\n# Time    \tCd    \tCl\n1    \t0.5\t0.1\n2    \t0.75\t0.1\n";
    openfoam_vectors: "total_y", "# Force\n# Time \t(total_x total_y total_z)\n1 \t(1 0.5 0)\n2 \t(1 0.75 0)\n";
    openfoam_probes: "column3", "# Probe 0 (0 0 0)\n#  Probe  0\n#  Time\n  1  (1 0.5 0)\n  2  (1 0.75 0)\n";
    openfoam_residuals: "p", "# Residuals\n# Time\tp\tUx\n1\t0.5\tN/A\n2\t0.75\t0.1\n";
    tecplot: "P", TECPLOT, warns ["3 lines"];
    tecplot_with_a_name_on_each_line: "P", "VARIABLES = \"X\"\n\"P\"\nZONE T=\"a\"\n I=2, J=1, K=1, ZONETYPE=Ordered\n DATAPACKING=POINT\n DT=(SINGLE SINGLE )\n 0 5.0E-01\n 1 7.5E-01\n", warns ["4 lines"];
    tecplot_without_quotes: "p", "variables=x,p\n0 0.5\n1 0.75\n";
    fluent_report: "drag", "\"drag-rfile\"\n\"Time Step\" \"drag etc..\"\n(\"Time Step\" \"drag\" \"flow-time\")\n1 0.5 0.1\n2 0.75 0.2\n";
    fluent_plot: "Pressure", "(title \"P\")\n(labels \"Position\" \"Pressure\")\n\n((xy/key/label \"axis\")\n0\t0.5\n1\t0.75\n)\n", warns ["2 lines"];
    ltspice_steps: "'`I(D1)`'", "time\tI(D1)\nStep Information: R=1K  (Run: 1/2)\n0\t5.0e-001\nStep Information: R=2K  (Run: 2/2)\n0\t7.5e-001\n", warns ["2 lines", "line 2"];
    ngspice_pages: "'`v(1)`'", "  Transient Analysis\n------------\nIndex   time   v(1)\n------------\n0\t0.0\t0.5\t\n\nIndex   time   v(1)\n------------\n1\t1.0\t0.75\t\n", warns ["3 lines"];
    xyce: "'`V(1)`'", "Index  TIME  V(1)\n0  0.0  0.5\n1  1.0  0.75\nEnd of Xyce(TM) Simulation\n", warns ["line 4"];
    touchstone: "ReS11", "! a network\n# GHz S RI R 50\n!freq ReS11 ImS11\n1 0.5 0\n2 0.75 0\n";
    tektronix_with_settings_beside: "column5", "Record Length,2.0e+00,,  -0.002,   0.50000,\nSource,CH1,,  -0.001,   0.75000,\n";
    tektronix_with_settings_above: "CH1", "Model,MSO2\nWaveform Type,ANALOG\nRecord Length,2\n,\nLabel,\nTIME,CH1\n0,0.5\n1e-6,0.75\n";
    rigol: "CH1", RIGOL, warns ["line 2"];
    rigol_with_named_columns: "v --columns t,v", RIGOL, warns ["2 lines"];
    keysight: "'`1`'", "x-axis,1,2\nsecond,Volt,Volt\n-1.0E-03,+500.0E-03,+0.0E+00\n+0.0E+00,+750.0E-03,+0.0E+00\n", warns ["line 2"];
    lecroy: "Ampl", "LECROY,1,Waveform\nSegments,1,SegmentSize,2\nSegment,TrigTime,Since\n#1,03-May-2024,0\nTime,Ampl\n0,0.5\n1,0.75\n";
    picoscope: "'`Channel A`'", "Time;Channel A\n(ms);(V)\n\n0,0;0,5\n0,1;0,75\n", warns ["`(ms);(V)`"];
    labview: "Voltage", LABVIEW;
    labview_without_times: "Voltage", LABVIEW.replace("\n0.000", "\n").replace("\n0.001", "\n");
    campbell: "Batt", "\"TOA5\",\"site\",\"CR1000\",\"1234\"\n\"TIMESTAMP\",\"RECORD\",\"Batt\"\n\"TS\",\"RN\",\"Volts\"\n\"\",\"\",\"Min\"\n\"2024-05-03 09:00:00\",0,0.5\n\"2024-05-03 09:01:00\",1,0.75\n", warns ["2 lines", "line 3"];
    hobo: "Temp", "\"Plot Title: 1\"\n\"#\",\"Date Time\",\"Temp\",\"Stopped\"\n1,05/03/24 09:00:00 AM,0.5\n2,05/03/24 09:01:00 AM,0.75\n";
    graphtec: "CH1", "Vendor,GRAPHTEC\nData\nNo.,Time,ms,CH1\nNO.,Time,ms,degC\n1,2024/05/03 09:00:00,0,+  0.5\n2,2024/05/03 09:00:01,0,+ 0.75\n", warns ["line 4"];
    buoy: "WSPD", "#YY  MM WSPD\n#yr  mo m/s\n2024 05 0.5\n2024 06 0.75\n";
    river_gauge: "flow --skip 1", "# a gauge\nagency\tsite\tflow\n5s\t15s\t14n\nUSGS\t01\t0.5\nUSGS\t01\t0.75\n";
    spectrometer: "v --columns w,v", "Integration Time (usec): 100\n>>>>>Begin Spectral Data<<<<<\n400.1\t0.5\n400.2\t0.75\n>>>>>End Spectral Data<<<<<\n", warns ["3 lines"];
    dashes_below_the_header: "CL", " Mach = 0.0  Re = 1.0\n\n alpha    CL\n ------ ------\n  0.0   0.5\n  1.0   0.75\n", warns ["line 4"];
    markdown: "y", "| x | y |\n|---|---|\n| 0 | 0.5 |\n| 1 | 0.75 |\n", warns ["line 2"];
    units_between_spaces: "T", "t T\n(s) (deg C)\n0 0.5\n1 0.75\n", warns ["line 2"];
    units_below_a_comment: "T", "# t T\ns K\n0 0.5\n1 0.75\n", warns ["line 2"];
    units_that_repeat_a_name: "V", "t,V\ns,V\n0,0.5\n1,0.75\n", warns ["line 2"];
    units_in_the_names: "'`Voltage (V)`'", "Time (s) Voltage (V)\n0 0.5\n1 0.75\n";
    names_with_spaces: "x", "Sample no   x   y\n1   0.5   2\n2   0.75   3\n";
    comments_after_rows: "y", "x y\n0 0.5 # first\n1 0.75\n";
    joined_files: "y", "x,y\n0,0.5\nx,y\n1,0.75\n", warns ["line 3"];
    labels_that_look_like_comments: "y --columns x,y --label #", "#ff8800,0.5\n#00ff00,0.75\n";
    labels_with_other_marks: "y", "x,y\n@ann,0.5\n%off,0.75\n";
    a_row_that_is_commented_out: "y", "x y\n1 0.5\n#102 2\n3 0.75\n", warns ["line 3", "`#102 2`"];
}

#[test]
fn a_few_rows_may_have_a_comment() {
    assert_eq!(over("t\tv\tComment\n0\t1\tfirst try\n1\t2\n2\t3\n", "sum(v)").ok(), "result\n6\n");
}

#[test]
fn numbers_as_instruments_write_them() {
    assert_eq!(
        over("x\n∞\n-∞\n1.#INF\n-1.#IND00\n-nan(ind)\n", "x").ok(),
        "result\ninf\n-inf\ninf\nnan\nnan\n"
    );
    assert_eq!(over(b"Freq.\tgain\n1\t(2.0e+001dB,0\xb0)\n", "gain").ok(), "result\n10+0i\n");
}

#[test]
fn a_file_that_is_cut_off_in_a_row_is_an_error() {
    for data in
        ["x,y,z\n1,2", "x,y,z\n1,2,3\n4,5", "x,y,z\n1,2,3\n4,5\n6,7\n", "x,y,a,b\n1,2\n3,4\n5", "x y\n1 2\n-"]
    {
        over(data, "x").fails(&["short"]);
    }
}

#[test]
fn names_never_shift() {
    over("Sample no x y\n1 2 3\n4 5 6\n", "x").fails(&["short"]);
    over("t,v,spare\n0,1\n2,3\n", "spare").fails(&["short"]);
}

#[test]
fn prose_between_rows_is_an_error() {
    over("x,y\n1,2\nsensor fault\n3,4\n", "y").fails(&["line 3", "`sensor fault`"]);
    let rows = counting(200_000).replace('\n', ",0\n");
    over(rows + &"the end\n".repeat(100_000) + "1,0\n", "x").fails(&["line 200002"]);
}

#[test]
fn a_footer_is_read_wherever_the_blocks_end() {
    let footer = "Loop time of 0.5\n".to_owned() + &"99.5% CPU use\n".repeat(100);
    let data = format!("x y z\n{}{footer}", format!("1 2 {}\n", "3".repeat(59)).repeat((1 << 13) - 8));
    assert_eq!(over(data, "max(x)").warns(&["101 lines"]), "result\n1\n");
}

#[test]
fn a_first_row_that_went_wrong_is_not_taken_for_units() {
    for cell in ["1.2.3", "5%", "#DIV/0!", "<0.1"] {
        over(format!("name,x\nann,{cell}\nbob,2\n"), "x").fails(&["line 2", cell]);
    }
    assert_eq!(over("x\nlost\n2\n", "x --missing lost").warns(&["1 cell"]), "result\nnan\n2\n");
    over("x,y\nm,s\n1,2\n", "x --skip 0").fails(&["line 2"]);
}

#[test]
fn what_may_be_a_setting_below_a_header_is_an_error() {
    let data = "id,x\nRate,1\n2,2\n3,3\n";
    over(data, "sum(x)").fails(&["line 2", "--skip 1"]);
    assert_eq!(over(data, "sum(x) --skip 1").ok(), "result\n5\n");
    assert_eq!(over(data, "sum(x) --skip 0").ok(), "result\n6\n");
    over(&data[5..], "sum(x) --columns id,x --header 0").fails(&["line 1", "--skip 0"]);
}

#[test]
fn a_tecplot_zone_of_blocks_is_refused() {
    over("VARIABLES = X, Y\nZONE I=2, DATAPACKING=BLOCK\n1 2\n3 4\n", "X").fails(&["DATAPACKING=POINT"]);
}

#[test]
fn kept_names_are_those_of_the_file() {
    assert_eq!(over("% done,x\n1,2\n", "x --keep").ok(), "\"% done\",x,result\n1,2,2\n");
    assert_eq!(over("t,V\ns,V\n1,2\n", "V --keep").warns(&["line 2"]), "t,V,result\n1,2,2\n");
}

#[test]
fn slips_get_hints() {
    let folder = Folder::with("data.txt", "time\tI(D1)\tflow (l/s)\tvolts\n0\t1\t2\t3\n").and("f.nl", "1");
    folder.numlift("run I(D1)*2 data.txt").fails(&["`I(D1)`*2"]);
    folder.numlift("run '2*flow (l/s) + 1' data.txt").fails(&["2*`flow (l/s)` + 1"]);
    folder.numlift("run 2*vlots data.txt").fails(&["did you mean `volts`"]);
    folder.numlift("run data.txt 2*volts").fails(&["-f data.txt", "comes first"]);
    folder.numlift("eval f.nl").fails(&["-f f.nl"]);
    folder.numlift("plot 'sin(x), cos(x)' --range x=0:1:9").fails(&["--out a,b"]);
    folder.numlift("plot sin(x) cos(x) --range x=0:1:9").fails(&["--out a,b"]);
    folder.numlift("plot 'a = sin(x); b = cos(x)' --range x=0:1:9").warns(&["--out a,b"]);
}
