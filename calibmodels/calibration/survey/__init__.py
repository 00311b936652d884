"""The steps of ``survey_index``, one module each.

1. ``reading`` checks the catches and the hauls, and gives each row its tow, its species and its number of fish.
   ``weighing`` gives its weight. A catch that was not counted, or not weighed, is NaN from there on.
2. ``converting`` finds what each row is multiplied by, to be in the chosen vessel's units. ``by_study`` chooses
   each row's factor among those of a study.
3. ``estimating`` takes the stratified mean and its two variances, on the design that ``sampling`` describes.
   ``ages`` applies the age-length keys to it, and ``effect`` says what conversion changed.
4. ``labelling`` turns those arrays into tables by species, year and length, which ``tabulating`` collects.
   ``totals`` raises them to the whole area.

The whole estimator, for one species in one year, is this. Stratum h has the area A_h and n_h stations, and station s
has k_s tows. A tow whose catch is unknown is not among them, and a stratum without a station is in no sum.

    row i      c_i = m_i × count × raising × (weight of one fish) / effort    with the multiplier m_i of ``converting``
    station    y_s = Σ c_i / k_s
    stratum    ȳ_h and s²_h, the mean and variance of its y_s;   W_h = A_h / Σ A_h

    estimate             = Σ W_h ȳ_h  =  Σ w_i c_i,   w_i = W_h / (n_h k_s)
    sampling variance    = Σ v_h,   v_h = W_h² s²_h / n_h;   if n_h is 1, by default v_h = W_h² (ȳ_h - estimate)²
    calibration variance = g g',    g = Σ w_i c_i L_i,   where L_i L_j' = Cov(log m_i, log m_j)
    se²                  = sampling variance + calibration variance
    degrees of freedom   = se⁴ / Σ (v_h² / max(n_h - 1, 1))
    interval             = estimate × exp(± t se / estimate)

There is no finite-population correction. The degrees of freedom are Satterthwaite's, with the calibration variance
taken as known. Two years share only the calibration's error, so their covariance is the product of their two g.
On request, a length-weight relationship's error is a further part of the same form as g g'.
"""
