<?xml version="1.0" encoding="UTF-8"?>
<casaxml xmlns="http://casa.nrao.edu/schema/psetTypes.html"
         xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
         xsi:schemaLocation="http://casa.nrao.edu/schema/casa.xsd file:///opt/casa/code/xmlcasa/xml/casa.xsd">
<task type="function" name="ceflux" category="analysis">
<shortdescription>Measure the same sources in many images, channels and Stokes planes</shortdescription>
<description>
Forced photometry: light curves, spectra and polarisation of a list of targets, with local noise,
upper limits, and errors that allow for blending. Without a list, cefit's search finds the sources.
</description>
<?type images str | PathLike[str] | image | HDUList | PrimaryHDU | ImageHDU | Sequence[Any]?>
<?type chans str | int?>
<?type stokes str | Sequence[str]?>
<input>
  <param type="any" name="images">
    <shortdescription>Images to measure</shortdescription>
    <description>One or more of whatever cefit reads, or a pattern such as 'epochs/*.fits'. Grids, beams, frames and units may differ.</description>
    <any type="variant"/>
    <value type="string"/>
  </param>
  <param type="any" name="targets">
    <shortdescription>Sources to measure</shortdescription>
    <description>A table or its file, with ra and dec and perhaps name, major, minor and pa; a CRTF or DS9 file; a catalogue of cefit or ceuvfit; or a SkyCoord. Empty means whatever cefit finds in any plane of Stokes I.</description>
    <any type="variant"/>
    <value type="string"/>
  </param>
  <param type="string" name="position">
    <shortdescription>Keep or fit the places</shortdescription>
    <description>'fit' gives each detected target one place for all planes, within a beam of the given one.</description>
    <value>fixed</value>
    <allowed kind="enum"><value>fixed</value><value>fit</value></allowed>
  </param>
  <param type="string" name="comptype">
    <shortdescription>Shape of targets that have none</shortdescription>
    <description>A circle or an ellipse is fitted to all planes together.</description>
    <value>point</value>
    <allowed kind="enum"><value>point</value><value>circle</value><value>ellipse</value></allowed>
  </param>
  <param type="any" name="chans">
    <shortdescription>Channels to measure</shortdescription>
    <description>A number or a range such as '3~9'. Empty means all.</description>
    <any type="variant" limittype="string int"/>
    <value type="string"/>
  </param>
  <param type="any" name="stokes">
    <shortdescription>Stokes planes to measure</shortdescription>
    <description>Such as 'I' or 'IQU'. Empty means all.</description>
    <any type="variant"/>
    <value type="string"/>
  </param>
  <param type="stringVec" name="noisemap">
    <shortdescription>Images of the rms at each pixel</shortdescription>
    <description>One, or one for each image in the same order. Empty means that the noise is measured.</description>
    <value/>
  </param>
  <param type="double" name="threshold">
    <shortdescription>Errors that make a detection</shortdescription>
    <description>It sets the upper limits too.</description>
    <value>3.0</value>
  </param>
  <param type="string" name="outfile">
    <shortdescription>Table of fluxes to write</shortdescription>
    <description>A row for each target in each plane, as .ecsv, .csv, .vot or .fits.</description>
    <value/>
  </param>
  <param type="string" name="sourcefile">
    <shortdescription>Table of sources to write</shortdescription>
    <description>A row for each target, in the same formats.</description>
    <value/>
  </param>
  <param type="string" name="plotfile">
    <shortdescription>Figure to write</shortdescription>
    <description>Each source's curve, data and residual, as .png, .pdf or .svg. {name} makes a file for each.</description>
    <value/>
  </param>
  <param type="string" name="logfile">
    <shortdescription>Text report to add to</shortdescription>
    <description>It also goes to the CASA log.</description>
    <value/>
  </param>
  <param type="int" name="workers">
    <shortdescription>Processes to use</shortdescription>
    <description>0 means one for each core.</description>
    <value>1</value>
  </param>
  <param type="int" name="seed">
    <shortdescription>Random seed</shortdescription>
    <description>For the search without targets.</description>
    <value>0</value>
  </param>
  <param type="any" name="executor">
    <shortdescription>Executor in place of workers</shortdescription>
    <description>One of concurrent.futures, or a Dask client. The command has --scheduler.</description>
    <any type="variant"/>
    <value type="string"/>
  </param>
</input>
<returns type="record"><description>
Two astropy tables and a list: 'fluxes' has a row for each target in each plane, 'sources' has a
row for each target, and 'warnings' says what is in doubt. Fluxes are in Jy.
</description></returns>
<example>
r = ceflux('epochs/*.fits', targets='sources.csv', outfile='curves.csv', plotfile='curves.pdf')
r = ceflux('masers.fits', position='fit', sourcefile='spots.csv')
</example>
</task>
</casaxml>
