<?xml version="1.0" encoding="UTF-8"?>
<casaxml xmlns="http://casa.nrao.edu/schema/psetTypes.html"
         xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
         xsi:schemaLocation="http://casa.nrao.edu/schema/casa.xsd file:///opt/casa/code/xmlcasa/xml/casa.xsd">
<task type="function" name="cetrack" category="analysis">
<shortdescription>Follow a jet's components through epochs, and measure their proper motions</shortdescription>
<description>
Finds the core, links the components of all epochs together by position, flux and size, and fits
each track's motion. Each source and frequency band is linked on its own.
</description>
<?type catalogue str | PathLike[str] | Table | Sequence[str | PathLike[str] | Table]?>
<?type redshift float | str | Mapping[str, float] | None?>
<?type cosmology str | Sequence[float] | Cosmology?>
<?type maxspeed float | str | Quantity | None?>
<input>
  <param type="any" name="catalogue">
    <shortdescription>Components of all the epochs</shortdescription>
    <description>A file, an astropy table or a folder of Difmap models, or a list of them: catalogues of cefit, ceuvfit or fit_many, or any table with date, flux, r, eta and size (Jy, mas, degrees; any origin). Values in a track column are kept, and the empty ones are linked.</description>
    <any type="variant"/>
    <value type="string"/>
  </param>
  <param type="any" name="redshift">
    <shortdescription>Redshift of the source</shortdescription>
    <description>Gives apparent speeds and parsecs. For several sources, a dictionary by name.</description>
    <any type="variant"/>
    <value type="string"/>
  </param>
  <param type="any" name="cosmology">
    <shortdescription>Cosmology for the apparent speeds</shortdescription>
    <description>An astropy name or cosmology, or H0 and Omega_m of a flat one, such as '71,0.27'.</description>
    <any type="variant"/>
    <value type="string">Planck18</value>
  </param>
  <param type="string" name="core">
    <shortdescription>How the core is chosen</shortdescription>
    <description>'auto' is the compact feature at the upstream end, chosen over all epochs together. 'origin' takes the positions as counted from the core already.</description>
    <value>auto</value>
    <allowed kind="enum"><value>auto</value><value>brightest</value><value>origin</value></allowed>
  </param>
  <param type="int" name="minepochs">
    <shortdescription>Fewest epochs for a track to get a speed</shortdescription>
    <description>At least 3. Accelerations need ten.</description>
    <value>5</value>
  </param>
  <param type="any" name="maxspeed">
    <shortdescription>Fastest motion to allow</shortdescription>
    <description>In mas a year, towards or away from the core. Empty means no limit.</description>
    <any type="variant"/>
    <value type="string"/>
  </param>
  <param type="int" name="seed">
    <shortdescription>Random seed</shortdescription>
    <description>Has no effect: the linking draws no random numbers.</description>
    <value>0</value>
  </param>
  <param type="string" name="logfile">
    <shortdescription>Text report to add to</shortdescription>
    <description>The report that also goes to the CASA log.</description>
    <value/>
  </param>
  <param type="string" name="plotfile">
    <shortdescription>Figure to write</shortdescription>
    <description>Distance from the core against time, and the tracks on the sky, as .png, .pdf or .svg. A PDF has a page for each source and band; with {name} in it, each gets a file.</description>
    <value/>
  </param>
  <param type="string" name="outfile">
    <shortdescription>Table of components to write</shortdescription>
    <description>The input's rows with their tracks, as .ecsv, .csv, .vot, .fits or .tex. To correct a link, edit its track column and give it as the catalogue.</description>
    <value/>
  </param>
  <param type="string" name="trackfile">
    <shortdescription>Table of tracks to write</shortdescription>
    <description>A row for each track, with its motion, as .ecsv, .csv, .vot, .fits or .tex.</description>
    <value/>
  </param>
  <param type="int" name="workers">
    <shortdescription>Processes that link a survey</shortdescription>
    <description>Each takes one source and band at a time. 0 means one for each core. The result does not depend on it.</description>
    <value>1</value>
  </param>
</input>
<returns type="record"><description>
Two astropy tables and a list: 'components' has the input's rows with their tracks, 'tracks' has
a row for each track with its motion, and 'warnings' says what is in doubt.
</description></returns>
<example>
r = cetrack('epochs.csv', redshift=0.3365, outfile='linked.csv', plotfile='tracks.png')
r = cetrack('linked.csv', redshift=0.3365, cosmology='71,0.27', trackfile='speeds.ecsv')
</example>
</task>
</casaxml>
