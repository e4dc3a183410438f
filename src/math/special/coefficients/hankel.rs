//! `scripts/special_coefficients.py` writes this file. Polynomials start at the lowest power.

/// x^2 times what x*(J0^2 + Y0^2) has over 2/pi, in 1/x^2, from 32 on. Error 1.6e-18.
pub(crate) const MODULUS_0: [f64; 5] = [
    -0.07957747154587407, 0.13428698215883828, -0.6994062631497175, 7.486176803403824,
    -126.45484185364711,
];

/// x times what the phase of J0 + iY0 has over its asymptote, likewise. Error 1.0e-19.
pub(crate) const PHASE_0: [f64; 6] = [
    -0.12499999999999996, 0.06510416666546057, -0.2095703025269874, 1.6380304764268643,
    -23.413703070573153, 483.75967869394594,
];

/// x^2 times what x*(J1^2 + Y1^2) has over 2/pi, in 1/x^2, from 32 on. Error 1.9e-18.
pub(crate) const MODULUS_1: [f64; 5] = [
    0.23873241463775577, -0.22381163744915622, 0.9791698678072909, -9.626162290440554,
    154.94758516350726,
];

/// x times what the phase of J1 + iY1 has over its asymptote, likewise. Error 1.3e-19.
pub(crate) const PHASE_1: [f64; 6] = [
    0.37499999999999994, -0.16406249999842695, 0.37089842474770723, -2.3693534244166083,
    30.548377017831044, -596.4782393056207,
];

/// 2/pi, rounded, and what rounding took.
pub(crate) const TWO_OVER_PI: [f64; 2] = [
    0.6366197723675814, -3.935735335036497e-17,
];

/// pi/2, rounded, and what rounding took.
pub(crate) const HALF_PI: [f64; 2] = [
    1.5707963267948966, 6.123233995736766e-17,
];

/// (sin(r) - r)/r^3 in r^2, to a little past pi/4. Error 5.8e-18.
pub(crate) const SINE: [f64; 6] = [
    -0.16666666666666613, 0.008333333333317712, -0.00019841269826065486, 2.755731240182269e-06,
    -2.505055757062867e-08, 1.5885264954859466e-10,
];

/// (cos(r) - 1)/r^2 likewise. Error 7.9e-20.
pub(crate) const COSINE: [f64; 7] = [
    -0.5, 0.04166666666666657, -0.0013888888888868435, 2.4801587285885584e-05,
    -2.75573133051413e-07, 2.087558030967039e-09, -1.1352234362042661e-11,
];
