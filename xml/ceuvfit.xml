<?xml version="1.0" encoding="UTF-8"?>
<casaxml xmlns="http://casa.nrao.edu/schema/psetTypes.html"
         xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
         xsi:schemaLocation="http://casa.nrao.edu/schema/casa.xsd file:///opt/casa/code/xmlcasa/xml/casa.xsd">
<task type="function" name="ceuvfit" category="modeling">
<shortdescription>Fit Gaussians to visibilities by cross-entropy global optimisation</shortdescription>
<description>
Fits one field without guesses, and chooses the number of components unless ncomp is set. The
stations' gain errors are part of the fit. It also measures light curves, spectra and polarisation.
</description>
<?type field str | int?>
<?type spw str | int?>
<?type antenna str | int?>
<?type scan str | int?>
<?type ncomp int | str?>
<?type estimates str | PathLike[str] | Mapping[str, Any] | Sequence[Mapping[str, Any]]?>
<?type timebin str | Quantity?>
<?type chanbin str | int?>
<?type gainerror float | str?>
<input>
  <param type="path" name="vis" mustexist="true">
    <shortdescription>Visibilities to fit</shortdescription>
    <description>A UVFITS file, which may be compressed with gzip, or a MeasurementSet. It is never changed.</description>
    <value/>
  </param>
  <param type="any" name="field">
    <shortdescription>Field to fit</shortdescription>
    <description>A name or a number. It must be set if there are several.</description>
    <type>string</type><type>int</type>
    <value type="string"/>
  </param>
  <param type="any" name="spw">
    <shortdescription>Spectral windows and channels</shortdescription>
    <description>Such as '0~3' or '0:5~60'. The IFs of a UVFITS file count from zero. Empty means all.</description>
    <type>string</type><type>int</type>
    <value type="string"/>
  </param>
  <param type="string" name="timerange">
    <shortdescription>Range of times</shortdescription>
    <description>Such as '09:14:00~11:30:00'. Empty means all.</description>
    <value/>
  </param>
  <param type="string" name="uvrange">
    <shortdescription>Range of baseline lengths</shortdescription>
    <description>Such as '0~200Mlambda' or '>500km'; without a unit, in metres. Empty means all.</description>
    <value/>
  </param>
  <param type="any" name="antenna">
    <shortdescription>Stations and baselines</shortdescription>
    <description>Such as '!SC' or 'BR&amp;FD'. Empty means all.</description>
    <type>string</type><type>int</type>
    <value type="string"/>
  </param>
  <param type="any" name="scan">
    <shortdescription>Scan numbers</shortdescription>
    <description>Such as '1~5'. Those of a UVFITS file are numbered as importuvfits would. Empty means all.</description>
    <type>string</type><type>int</type>
    <value type="string"/>
  </param>
  <param type="string" name="datacolumn">
    <shortdescription>Column of a MeasurementSet</shortdescription>
    <description>Empty means the corrected data if there are any, and else the data.</description>
    <value/>
    <allowed kind="enum"><value/><value>data</value><value>corrected</value><value>model</value></allowed>
  </param>
  <param type="any" name="ncomp">
    <shortdescription>Number of components: 'auto', 5, '2~7' or 0</shortdescription>
    <description>'auto' chooses the number. A number needs no guesses. A range fits each, reports all and returns the best. 0 fits one for each line of estimates, or else one.</description>
    <type>int</type><type>string</type>
    <value type="string">auto</value>
  </param>
  <param type="int" name="maxcomp">
    <shortdescription>Most components that 'auto' may try</shortdescription>
    <description>Reaching it gives a warning.</description>
    <value>20</value>
  </param>
  <param type="string" name="comptype">
    <shortdescription>Shape on the sky</shortdescription>
    <description>A circular or elliptical Gaussian, a point, or a uniform elliptical disk, whose axes are diameters. A shape that estimates holds fixed stays as it is.</description>
    <value>circle</value>
    <allowed kind="enum"><value>circle</value><value>ellipse</value><value>point</value><value>disk</value></allowed>
  </param>
  <param type="any" name="estimates">
    <shortdescription>Starting and fixed values</shortdescription>
    <description>A list of dictionaries with any of flux, east, north (or direction, such as 'J2000 12h30m49.4 +12d23m28'), major, minor, pa, and fixed, a list of those names or ratio. Units are as in bounds, and a flux need not be given. Or a file: a Difmap model, whose values without a v are fixed, or a catalogue from cefit or ceuvfit.</description>
    <any type="variant" limittype="string record recordArray"/>
    <value type="string"/>
  </param>
  <param type="record" name="bounds">
    <shortdescription>Limits for flux, east, north, major, minor and pa</shortdescription>
    <description>[low, high] for each name, such as {'east': ['-5mas', '20mas']}; None leaves a side open. Offsets count from the phase centre, and they and the FWHM axes need a unit. Plain numbers are in Jy (flux) and degrees (pa).</description>
    <value/>
  </param>
  <param type="any" name="gainerror">
    <shortdescription>Rms error of the stations' gains</shortdescription>
    <description>A fraction of the amplitude, and the same number of radians in phase. 'auto' measures both, and leaves the gains out if the data show none. 0 is plain weighted least squares.</description>
    <type>double</type><type>string</type>
    <value type="string">auto</value>
  </param>
  <param type="double" name="effort">
    <shortdescription>Scales the search's budget</shortdescription>
    <description>Raise it for a complex source when two seeds disagree.</description>
    <value>1.0</value>
  </param>
  <param type="int" name="seed">
    <shortdescription>Random seed</shortdescription>
    <description>The same seed and input give the same result.</description>
    <value>0</value>
  </param>
  <param type="string" name="residual">
    <shortdescription>Dirty map of the residual to write</shortdescription>
    <description>Naturally weighted. A CASA image, or FITS if the name ends in .fits.</description>
    <value/>
  </param>
  <param type="string" name="logfile">
    <shortdescription>Text report to write</shortdescription>
    <description>The report that also goes to the CASA log. An existing file is added to.</description>
    <value/>
  </param>
  <param type="string" name="complist">
    <shortdescription>Component list to write</shortdescription>
    <description>A CASA table of the components as they are on the sky, ready for ft.</description>
    <value/>
  </param>
  <param type="bool" name="overwrite" subparam="true">
    <shortdescription>Replace an existing complist</shortdescription>
    <description>False keeps the old list, with a warning.</description>
    <value>False</value>
  </param>
  <param type="string" name="plotfile">
    <shortdescription>Figure to write</shortdescription>
    <description>Amplitudes, phases, components and the residual's map, as .png, .pdf or .svg.</description>
    <value/>
  </param>
  <param type="stringVec" name="exportfiles">
    <shortdescription>Further files to write, by extension</shortdescription>
    <description>.mod (Difmap), .crtf, .reg (DS9), .skymodel (WSClean, DP3), .cl (component list), or a catalogue as .ecsv, .csv, .vot or .fits.</description>
    <value/>
  </param>
  <param type="string" name="timebin">
    <shortdescription>Bins of a light curve: 'scan', 'int' or '30s'</shortdescription>
    <description>Gives each component's flux in each bin, at the places and shapes of the whole fit. Empty means no bins.</description>
    <value/>
  </param>
  <param type="any" name="chanbin">
    <shortdescription>Bins of a spectrum: 'spw' or a number of channels</shortdescription>
    <description>Channels count from the first that is selected in each window. With timebin it gives a dynamic spectrum.</description>
    <type>string</type><type>int</type>
    <value type="string"/>
  </param>
  <param type="string" name="spectrum">
    <shortdescription>Spectrum of each component</shortdescription>
    <description>'powerlaw' fits an index to each component, and 'auto' does so if the data demand it.</description>
    <value>auto</value>
    <allowed kind="enum"><value>auto</value><value>flat</value><value>powerlaw</value></allowed>
  </param>
  <param type="string" name="stokes">
    <shortdescription>Stokes parameters to measure</shortdescription>
    <description>Q, U and V are fitted at the places and shapes of Stokes I.</description>
    <value>I</value>
    <allowed kind="enum"><value>I</value><value>IV</value><value>IQ</value><value>IQU</value><value>IQUV</value></allowed>
  </param>
  <param type="string" name="binfile">
    <shortdescription>Table of the fluxes in bins to write</shortdescription>
    <description>As .ecsv, .csv, .vot or .fits. It needs timebin or chanbin.</description>
    <value/>
  </param>
  <param type="string" name="errormode">
    <shortdescription>How errors are measured</shortdescription>
    <description>'refit' also fits random halves of the data, so that errors include the other ways of cutting the source into components. 'covariance' is quicker, and holds for the one model found.</description>
    <value>refit</value>
    <allowed kind="enum"><value>refit</value><value>covariance</value></allowed>
  </param>
  <param type="int" name="nrefits">
    <shortdescription>Number of fits to halves of the data</shortdescription>
    <description>For errormode='refit'. More give steadier errors.</description>
    <value>12</value>
  </param>
  <constraints>
    <when param="complist">
      <notequals type="string" value="">
        <default param="overwrite"><value>False</value></default>
      </notequals>
    </when>
  </constraints>
</input>
<returns type="record"><description>
'converged', the components as a component list's record in 'results', and 'ce', which has the
jet table, the fluxes in bins, flags, warnings and chi-squared. Data that hold nothing to fit give 'converged'
False, not an exception.
</description></returns>
<example>
r = ceuvfit('jet.uvf', plotfile='jet.png', exportfiles=['jet.mod', 'jet.ecsv'])
r = ceuvfit('calibrated.ms', field='3C279', ncomp=2, comptype='ellipse', complist='3c279.cl')
r = ceuvfit('star.ms', ncomp=1, comptype='point', timebin='scan', stokes='IV', binfile='star.ecsv')
</example>
</task>
</casaxml>
