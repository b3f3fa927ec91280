<?xml version="1.0" encoding="UTF-8"?>
<casaxml xmlns="http://casa.nrao.edu/schema/psetTypes.html"
         xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
         xsi:schemaLocation="http://casa.nrao.edu/schema/casa.xsd file:///opt/casa/code/xmlcasa/xml/casa.xsd">
<task type="function" name="cefit" category="analysis">
<shortdescription>Fit elliptical Gaussians to an image by cross-entropy global optimisation</shortdescription>
<description>
Takes every argument of imfit and returns imfit's dictionary, with one more key, 'ce', for flags,
covariances, the jet table and the record of the search. Set ncomp to fit several components
without guesses, or to 'auto' to have their number chosen. The method follows Caproni et al. (2011).
</description>
<?flag compare run imfit too, and compare?>
<?type imagename str | PathLike[str] | image | HDUList | PrimaryHDU | ImageHDU?>
<?type box str?>
<?type stokes str?>
<?type region str | PathLike[str] | Sequence[str] | Mapping[str, Any]?>
<?type chans str | int?>
<?type rms float | str | Quantity | Mapping[str, Any]?>
<?type noisefwhm float | str | Quantity | Mapping[str, Any]?>
<?type ncomp int | str?>
<input>
  <param type="path" name="imagename" kind="image" mustexist="true">
    <shortdescription>Image to fit</shortdescription>
    <description>A CASA image or a FITS file, which may be compressed. In Python, also an open image tool, or an astropy HDU or HDUList.</description>
    <value/>
  </param>
  <param type="string" name="box">
    <shortdescription>Pixel box or boxes to fit</shortdescription>
    <description>Corners as 'x0,y0,x1,y1', counted from zero and inclusive. Four more numbers add a box. Empty means the whole plane.</description>
    <value/>
  </param>
  <param type="any" name="region">
    <shortdescription>Region to fit</shortdescription>
    <description>CRTF text, a region file, the name of a region saved in the image, 'image:name' or a region record. It takes the place of box, chans and stokes.</description>
    <any type="variant" limittype="string stringArray record"/>
    <value type="string"/>
  </param>
  <param type="any" name="chans">
    <shortdescription>Channels to fit, one by one</shortdescription>
    <description>A channel number or an unbroken range such as '3~9'. Empty means all.</description>
    <any type="variant" limittype="string int"/>
    <value type="string"/>
  </param>
  <param type="string" name="stokes">
    <shortdescription>Polarisation to fit</shortdescription>
    <description>One plane, such as 'I', 'Q' or 'RR'. Empty means the first.</description>
    <value/>
  </param>
  <param type="string" name="mask">
    <shortdescription>Mask expression</shortdescription>
    <description>A mask image or a lattice expression. Pixels where it is true are fitted.</description>
    <value/>
  </param>
  <param type="doubleVec" name="includepix">
    <shortdescription>Fit only pixel values in this range</shortdescription>
    <description>Two limits, or one value v for -v to v.</description>
    <value/>
  </param>
  <param type="doubleVec" name="excludepix">
    <shortdescription>Leave out pixel values in this range</shortdescription>
    <description>Given like includepix. Only one of the two may be set.</description>
    <value/>
  </param>
  <param type="string" name="residual">
    <shortdescription>Residual image to write</shortdescription>
    <description>A CASA image, or FITS if the name ends in .fits.</description>
    <value/>
  </param>
  <param type="string" name="model">
    <shortdescription>Model image to write</shortdescription>
    <description>A CASA image, or FITS with an AIPS CC table if the name ends in .fits.</description>
    <value/>
  </param>
  <param type="string" name="estimates">
    <shortdescription>File of starting values</shortdescription>
    <description>A line for each component with peak, x, y, major, minor, position angle and the flags of fixed values (any of fxyabp); a table with a header; a catalogue of cefit or ceuvfit; or a Difmap model.</description>
    <value/>
  </param>
  <param type="string" name="logfile">
    <shortdescription>Text report to write</shortdescription>
    <description>The report that also goes to the CASA log.</description>
    <value/>
  </param>
  <param type="bool" name="append" subparam="true">
    <shortdescription>Add to an existing logfile</shortdescription>
    <description>False replaces it.</description>
    <value>True</value>
  </param>
  <param type="string" name="newestimates">
    <shortdescription>Estimates file to write</shortdescription>
    <description>The last fitted channel's components, ready to start another fit.</description>
    <value/>
  </param>
  <param type="string" name="complist">
    <shortdescription>Component list to write</shortdescription>
    <description>A CASA table of the components, convolved with the beam.</description>
    <value/>
  </param>
  <param type="bool" name="overwrite" subparam="true">
    <shortdescription>Replace an existing complist</shortdescription>
    <description>False keeps the old list, with a warning.</description>
    <value>False</value>
  </param>
  <param type="bool" direction="in" name="dooff">
    <shortdescription>Include a constant zero level</shortdescription>
    <description>It is returned as 'zerooff'.</description>
    <value>False</value>
  </param>
  <param type="double" direction="in" name="offset" subparam="true">
    <shortdescription>Value of the zero level</shortdescription>
    <description>In the image's unit. A free level needs no starting value.</description>
    <value>0.0</value>
  </param>
  <param type="bool" direction="in" name="fixoffset" subparam="true">
    <shortdescription>Hold the zero level at offset</shortdescription>
    <description>Needs dooff.</description>
    <value>False</value>
  </param>
  <param type="bool" direction="in" name="stretch" subparam="true">
    <shortdescription>Repeat the mask along axes of length one</shortdescription>
    <description>Lets a mask of one plane serve a cube.</description>
    <value>False</value>
  </param>
  <param type="any" name="rms">
    <shortdescription>Noise level for the errors</shortdescription>
    <description>A number in the image's unit, or a quantity. Unless it is positive, the residual gives it. Under ncomp='auto' it also sets which components are significant.</description>
    <type>int</type><type>double</type><type>record</type><type>string</type>
    <value>-1</value>
  </param>
  <param type="any" name="noisefwhm">
    <shortdescription>FWHM over which the noise is correlated</shortdescription>
    <description>A number of pixels, or an angle. Under one pixel means uncorrelated. Empty means the beam.</description>
    <type>int</type><type>double</type><type>record</type><type>string</type>
    <value type="string"/>
  </param>
  <param type="string" name="summary">
    <shortdescription>Text table to write</shortdescription>
    <description>A row for each component, in imfit's columns.</description>
    <value/>
  </param>
  <param type="any" name="ncomp">
    <shortdescription>Number of components: 0, 5, 'auto' or '2~7'</shortdescription>
    <description>0 fits one for each line of estimates, or else one. A number needs no guesses. 'auto' chooses the number. A range fits each, reports all and returns the best.</description>
    <type>int</type><type>string</type>
    <value type="int">0</value>
  </param>
  <param type="int" name="maxcomp">
    <shortdescription>Most components that 'auto' may try</shortdescription>
    <description>It limits the total over all islands of emission. Reaching it gives a warning.</description>
    <value>20</value>
  </param>
  <param type="string" name="comptype">
    <shortdescription>Shape on the sky, before the beam</shortdescription>
    <description>Circles and points need an image with a beam.</description>
    <value>ellipse</value>
    <allowed kind="enum"><value>ellipse</value><value>circle</value><value>point</value></allowed>
  </param>
  <param type="record" name="bounds">
    <shortdescription>Limits for peak, x, y, major, minor and pa</shortdescription>
    <description>[low, high] for each name, such as {'major': ['1mas', '3mas']}; None leaves a side open. Plain numbers are in the image's unit (peak), pixels (x, y and the convolved FWHM axes) and degrees (pa).</description>
    <value/>
  </param>
  <param type="string" name="method">
    <shortdescription>Search method</shortdescription>
    <description>'hybrid' is the fastest. 'ce' is cross-entropy alone, with a full covariance matrix, and takes seconds. 'classic' is the published algorithm, and takes minutes to hours.</description>
    <value>hybrid</value>
    <allowed kind="enum"><value>hybrid</value><value>classic</value><value>ce</value></allowed>
  </param>
  <param type="int" name="nsamples" subparam="true">
    <shortdescription>Samples in each iteration</shortdescription>
    <description>0 takes the paper's: 30 (6 N)^2 for up to three components, 50 (6 N)^2 for more.</description>
    <value>0</value>
  </param>
  <param type="int" name="niter" subparam="true">
    <shortdescription>Most iterations in a run</shortdescription>
    <description>0 takes the paper's: 2000 for each component.</description>
    <value>0</value>
  </param>
  <param type="int" name="nruns" subparam="true">
    <shortdescription>Independent runs</shortdescription>
    <description>The best is kept.</description>
    <value>3</value>
  </param>
  <param type="double" name="elitefrac" subparam="true">
    <shortdescription>Share of the samples that form the elite</shortdescription>
    <description>Between 0 and 1.</description>
    <value>0.05</value>
  </param>
  <param type="double" name="smoothalpha" subparam="true">
    <shortdescription>Fixed smoothing factor</shortdescription>
    <description>The paper's alpha, above 0 and at most 1.</description>
    <value>0.9</value>
  </param>
  <param type="double" name="smoothq" subparam="true">
    <shortdescription>Exponent of the dynamic smoothing</shortdescription>
    <description>The paper's q. A larger one narrows the search sooner.</description>
    <value>5.0</value>
  </param>
  <param type="string" name="objective">
    <shortdescription>What to minimise</shortdescription>
    <description>'lsq' is least squares and 'sprod' the paper's S_prod. Empty means lsq for hybrid, and sprod for ce and classic.</description>
    <value/>
    <allowed kind="enum"><value/><value>lsq</value><value>sprod</value></allowed>
  </param>
  <param type="double" name="effort">
    <shortdescription>Scales the budget of the hybrid and ce searches</shortdescription>
    <description>Raise it for a complex source when two seeds disagree.</description>
    <value>1.0</value>
  </param>
  <param type="int" name="seed">
    <shortdescription>Random seed</shortdescription>
    <description>The same seed and input give the same result.</description>
    <value>0</value>
  </param>
  <param type="string" name="errormode">
    <shortdescription>How errors are worked out</shortdescription>
    <description>'condon' gives imfit's. 'covariance' allows for blending. 'ce' gives the paper's, and needs method='ce' or 'classic'. 'auto' is condon when ncomp is 0, otherwise covariance.</description>
    <value>auto</value>
    <allowed kind="enum"><value>auto</value><value>condon</value><value>covariance</value><value>ce</value></allowed>
  </param>
  <param type="string" name="plotfile">
    <shortdescription>Figure to write</shortdescription>
    <description>Data, model and residual, as .png, .pdf or .svg.</description>
    <value/>
  </param>
  <param type="stringVec" name="exportfiles">
    <shortdescription>Further files to write, by extension</shortdescription>
    <description>.mod (Difmap), .crtf, .reg (DS9), .skymodel (WSClean, DP3), .cl (component list), or a catalogue as .ecsv, .csv, .vot or .fits.</description>
    <value/>
  </param>
  <param type="string" name="noisemap">
    <shortdescription>Image of the rms at each pixel</shortdescription>
    <description>A CASA image or a FITS file on the image's grid; one plane may serve a cube. A pixel that is not positive means unknown. It takes the place of rms.</description>
    <value/>
  </param>
  <param type="string" name="checkpoint" subparam="true">
    <shortdescription>Folder in which classic runs are saved</shortdescription>
    <description>The same call continues from there after an interruption, and ends as it would have without one. So does a call with a larger niter or nruns. One folder can serve many calls.</description>
    <value/>
  </param>
  <constraints>
    <when param="mask">
      <notequals type="string" value="">
        <default param="stretch"><value type="bool">False</value></default>
      </notequals>
    </when>
    <when param="logfile">
      <notequals type="string" value="">
        <default param="append"><value>True</value></default>
      </notequals>
    </when>
    <when param="complist">
      <notequals type="string" value="">
        <default param="overwrite"><value>False</value></default>
      </notequals>
    </when>
    <when param="dooff">
      <notequals type="bool" value="False">
        <default param="offset"><value>0.0</value></default>
        <default param="fixoffset"><value>False</value></default>
      </notequals>
    </when>
    <when param="method">
      <equals type="string" value="classic">
        <default param="nsamples"><value>0</value></default>
        <default param="niter"><value>0</value></default>
        <default param="nruns"><value>3</value></default>
        <default param="elitefrac"><value>0.05</value></default>
        <default param="smoothalpha"><value>0.9</value></default>
        <default param="smoothq"><value>5.0</value></default>
        <default param="checkpoint"><value/></default>
      </equals>
    </when>
  </constraints>
</input>
<returns type="record"><description>
imfit's dictionary: 'converged' (one for each channel), 'results' and 'deconvolved' (component
lists as records) and 'pixelsperarcsec'. 'ce' adds 'warnings', 'flags', the jet table and the
record of the search. Data that hold nothing to fit give 'converged' False, not an exception.
</description></returns>
<example>
r = cefit('jet.fits', ncomp=4, complist='jet.cl', residual='jet.resid')
r = cefit('jet.fits', ncomp='auto', plotfile='jet.png', exportfiles=['jet.mod'])
</example>
</task>
</casaxml>
