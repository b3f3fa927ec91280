! Center RA: 10 00 00.00000000,  Dec: -30 00 00.0000000 (2000.0)
! cetasks model of test, channel 0
! Offsets and angles are in J2000, from 150.00000000000 -30.00000000000 deg
! Flux (Jy)  Radius (mas)  Theta (deg)  Major FWHM (mas)  Axial ratio  Phi (deg)  T  Freq (Hz)  SpecIndex
2.74639187v 13937.250856934v 129.624200110529v 7548.49101v 0.59410712v 30.174941v 1 1.4e+09 0
1.32366351v 16165.783991159v -51.055343596364v 6725.44872v 0.36346154v -64.677410v 1 1.4e+09 0
