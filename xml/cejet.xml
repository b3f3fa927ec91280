<?xml version="1.0" encoding="UTF-8"?>
<casaxml xmlns="http://casa.nrao.edu/schema/psetTypes.html"
         xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
         xsi:schemaLocation="http://casa.nrao.edu/schema/casa.xsd file:///opt/casa/code/xmlcasa/xml/casa.xsd">
<task type="function" name="cejet" category="analysis">
<shortdescription>Fit one moving model of a jet to the maps or visibilities of all its epochs</shortdescription>
<description>
Fits a core, knots on paths from it and, where the data demand one, a smooth jet, to all the epochs
at once. It finds the knots and their number without guesses, and measures their proper motions.
</description>
<?type estimates str | PathLike[str] | Table?>
<?type redshift float | str | Mapping[str, float] | None?>
<?type cosmology str | Sequence[float] | Cosmology?>
<?type maxspeed float | str | Quantity | None?>
<input>
  <param type="stringVec" name="files">
    <shortdescription>One map or observation for each epoch</shortdescription>
    <description>FITS or CASA images, UVFITS files or MeasurementSets, of one source in one band, in any order. A name may be a pattern such as 'epochs/*.uvf'.</description>
    <value/>
  </param>
  <param type="any" name="nknots">
    <shortdescription>Number of knots, besides the core</shortdescription>
    <description>A number, or 'auto' to choose it from the data. It counts every knot of the campaign, whenever it shines.</description>
    <type>int</type><type>string</type>
    <value type="string">auto</value>
  </param>
  <param type="int" name="maxknots">
    <shortdescription>Most knots that 'auto' may choose</shortdescription>
    <description>A warning says when it is reached.</description>
    <value>20</value>
  </param>
  <param type="any" name="estimates">
    <shortdescription>Tracks to start from</shortdescription>
    <description>A table of components with a track column, such as an edited outfile of cetrack or cejet. In the epochs that it covers, each knot shines where it has a row and nowhere else, and rows numbered -1 stay out of all tracks. With nknots='auto' others may be added.</description>
    <any type="variant"/>
    <value type="string"/>
  </param>
  <param type="any" name="gainerror">
    <shortdescription>Rms error of the stations' gains</shortdescription>
    <description>A fraction of the amplitude, and the same number of radians in phase. 'auto' measures both in each epoch. Maps have none.</description>
    <type>double</type><type>string</type>
    <value type="string">auto</value>
  </param>
  <param type="any" name="redshift">
    <shortdescription>Redshift of the source</shortdescription>
    <description>Gives apparent speeds and parsecs.</description>
    <any type="variant"/>
    <value type="string"/>
  </param>
  <param type="any" name="cosmology">
    <shortdescription>Cosmology for the apparent speeds</shortdescription>
    <description>An astropy name or cosmology, or H0 and Omega_m of a flat one, such as '71,0.27'.</description>
    <any type="variant"/>
    <value type="string">Planck18</value>
  </param>
  <param type="any" name="maxspeed">
    <shortdescription>Fastest motion to allow</shortdescription>
    <description>In mas a year, in any direction. Empty means no limit.</description>
    <any type="variant"/>
    <value type="string"/>
  </param>
  <param type="int" name="minepochs">
    <shortdescription>Fewest epochs for a knot to get a speed</shortdescription>
    <description>At least 3. Accelerations need ten.</description>
    <value>5</value>
  </param>
  <param type="double" name="effort">
    <shortdescription>Scales the search's budget</shortdescription>
    <description>Raise it for a complex jet when two seeds disagree.</description>
    <value>1.0</value>
  </param>
  <param type="int" name="seed">
    <shortdescription>Random seed</shortdescription>
    <description>The same seed and input give the same result.</description>
    <value>0</value>
  </param>
  <param type="string" name="logfile">
    <shortdescription>Text report to add to</shortdescription>
    <description>The report that also goes to the CASA log.</description>
    <value/>
  </param>
  <param type="string" name="plotfile">
    <shortdescription>Figure to write</shortdescription>
    <description>Distance from the core against time, and each epoch's map and residual with the knots drawn on them, as .png, .pdf or .svg.</description>
    <value/>
  </param>
  <param type="string" name="outfile">
    <shortdescription>Table of components to write</shortdescription>
    <description>A row for the core and for each knot in each epoch where it shines, as .ecsv, .csv, .vot, .fits or .tex. cetrack reads it, and so does estimates.</description>
    <value/>
  </param>
  <param type="string" name="trackfile">
    <shortdescription>Table of tracks to write</shortdescription>
    <description>A row for each knot, with its motion, as .ecsv, .csv, .vot, .fits or .tex.</description>
    <value/>
  </param>
  <param type="string" name="modelfiles">
    <shortdescription>Difmap models to write</shortdescription>
    <description>A file for each epoch, with its date in place of {date}, as in jet_{date}.mod.</description>
    <value/>
  </param>
  <param type="string" name="core">
    <shortdescription>How the core is found</shortdescription>
    <description>'auto' is the compact feature at the upstream end, and the epochs need not be aligned. 'origin' says that they are, with the core at each file's phase centre or reference pixel, where it may fade or switch off.</description>
    <value>auto</value>
    <allowed kind="enum"><value>auto</value><value>origin</value></allowed>
  </param>
</input>
<returns type="record"><description>
Three astropy tables, a list and a number: 'components' has the core and the knots in each epoch, 'tracks' has
a row for each knot with its motion, 'epochs' says how well each file is fitted, 'warnings' says
what is in doubt, and the lower 'score' marks the better of two solutions of the same files.
</description></returns>
<example>
r = cejet('epochs/*.uvf', redshift=0.3365, trackfile='speeds.csv', outfile='knots.csv', plotfile='jet.png')
r = cejet('epochs/*.uvf', estimates='edited.csv', nknots=4)
</example>
</task>
</casaxml>
