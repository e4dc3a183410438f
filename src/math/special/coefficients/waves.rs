//! `scripts/special_coefficients.py` writes this file. Polynomials start at the lowest power.

/// (sinc(x) - 1)/x^2 in x^2, up to 1/2. Error 3.4e-19.
pub(crate) const SINC: [f64; 8] = [
    -1.6449340668482264, 0.8117424252833462, -0.1907518241216753, 0.02614784780794148,
    -0.0023460809132732937, 0.00014842791646115707, -6.972266962321772e-06, 2.451828860692029e-07,
];
