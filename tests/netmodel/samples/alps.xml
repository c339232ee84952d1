<?xml version="1.0" encoding="UTF-8"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <meta><unit>GBITPERSEC</unit></meta>
 <networkStructure>
  <nodes coordinatesType="geographical">
   <node id="Zürich"><coordinates><x>8.54</x><y>47.37</y></coordinates></node>
   <node id="Bern"><coordinates><x>7.45</x><y>46.95</y></coordinates></node>
   <node id="NO"><coordinates><x>9.19</x><y>45.46</y></coordinates></node>
  </nodes>
  <links>
   <link id="L1"><source>Zürich</source><target>Bern</target>
    <additionalModules><addModule><capacity>40.0</capacity><cost>5.0</cost></addModule></additionalModules>
    <preInstalledModule><capacity>10.0</capacity><cost>0.0</cost></preInstalledModule>
   </link>
   <link id="L2"><source>Zürich</source><target>Bern</target>
    <preInstalledModule><capacity>2.5</capacity><cost>0.0</cost></preInstalledModule>
   </link>
   <link id="L3"><source>Bern</source><target>NO</target>
    <preInstalledModule><capacity>0.1</capacity><cost>0.0</cost></preInstalledModule>
   </link>
  </links>
 </networkStructure>
 <demands>
  <demand id="D1"><source>Zürich</source><target>NO</target><demandValue> 0.0125 </demandValue></demand>
  <demand id="D2"><source>NO</source><target>Bern</target><demandValue> 0.003 </demandValue></demand>
 </demands>
</network>
