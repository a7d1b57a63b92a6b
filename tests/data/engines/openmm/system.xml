<?xml version="1.0" ?>
<System openmmVersion="8.6.1" type="System" version="1">
	<PeriodicBoxVectors>
		<A x=".7098000000000001" y="0" z="0"/>
		<B x="0" y=".7098000000000001" z="0"/>
		<C x="0" y="0" z=".7098000000000001"/>
	</PeriodicBoxVectors>
	<Particles>
		<Particle mass="15.99943"/>
		<Particle mass="1.007947"/>
		<Particle mass="1.007947"/>
		<Particle mass="0">
			<ThreeParticleAverageSite p1="0" p2="1" p3="2" w1=".786646558" w2=".106676721" w3=".106676721"/>
		</Particle>
		<Particle mass="15.99943"/>
		<Particle mass="1.007947"/>
		<Particle mass="1.007947"/>
		<Particle mass="0">
			<ThreeParticleAverageSite p1="4" p2="5" p3="6" w1=".786646558" w2=".106676721" w3=".106676721"/>
		</Particle>
		<Particle mass="15.99943"/>
		<Particle mass="1.007947"/>
		<Particle mass="1.007947"/>
		<Particle mass="0">
			<ThreeParticleAverageSite p1="8" p2="9" p3="10" w1=".786646558" w2=".106676721" w3=".106676721"/>
		</Particle>
		<Particle mass="15.99943"/>
		<Particle mass="1.007947"/>
		<Particle mass="1.007947"/>
		<Particle mass="0">
			<ThreeParticleAverageSite p1="12" p2="13" p3="14" w1=".786646558" w2=".106676721" w3=".106676721"/>
		</Particle>
		<Particle mass="15.99943"/>
		<Particle mass="1.007947"/>
		<Particle mass="1.007947"/>
		<Particle mass="0">
			<ThreeParticleAverageSite p1="16" p2="17" p3="18" w1=".786646558" w2=".106676721" w3=".106676721"/>
		</Particle>
		<Particle mass="15.99943"/>
		<Particle mass="1.007947"/>
		<Particle mass="1.007947"/>
		<Particle mass="0">
			<ThreeParticleAverageSite p1="20" p2="21" p3="22" w1=".786646558" w2=".106676721" w3=".106676721"/>
		</Particle>
		<Particle mass="15.99943"/>
		<Particle mass="1.007947"/>
		<Particle mass="1.007947"/>
		<Particle mass="0">
			<ThreeParticleAverageSite p1="24" p2="25" p3="26" w1=".786646558" w2=".106676721" w3=".106676721"/>
		</Particle>
		<Particle mass="15.99943"/>
		<Particle mass="1.007947"/>
		<Particle mass="1.007947"/>
		<Particle mass="0">
			<ThreeParticleAverageSite p1="28" p2="29" p3="30" w1=".786646558" w2=".106676721" w3=".106676721"/>
		</Particle>
		<Particle mass="15.99943"/>
		<Particle mass="1.007947"/>
		<Particle mass="1.007947"/>
		<Particle mass="0">
			<ThreeParticleAverageSite p1="32" p2="33" p3="34" w1=".786646558" w2=".106676721" w3=".106676721"/>
		</Particle>
		<Particle mass="15.99943"/>
		<Particle mass="1.007947"/>
		<Particle mass="1.007947"/>
		<Particle mass="0">
			<ThreeParticleAverageSite p1="36" p2="37" p3="38" w1=".786646558" w2=".106676721" w3=".106676721"/>
		</Particle>
		<Particle mass="12"/>
		<Particle mass="11"/>
		<Particle mass="4"/>
		<Particle mass="0"/>
	</Particles>
	<Constraints>
		<Constraint d=".09572" p1="0" p2="1"/>
		<Constraint d=".09572" p1="0" p2="2"/>
		<Constraint d=".09572" p1="4" p2="5"/>
		<Constraint d=".09572" p1="4" p2="6"/>
		<Constraint d=".09572" p1="8" p2="9"/>
		<Constraint d=".09572" p1="8" p2="10"/>
		<Constraint d=".09572" p1="12" p2="13"/>
		<Constraint d=".09572" p1="12" p2="14"/>
		<Constraint d=".09572" p1="16" p2="17"/>
		<Constraint d=".09572" p1="16" p2="18"/>
		<Constraint d=".09572" p1="20" p2="21"/>
		<Constraint d=".09572" p1="20" p2="22"/>
		<Constraint d=".09572" p1="24" p2="25"/>
		<Constraint d=".09572" p1="24" p2="26"/>
		<Constraint d=".09572" p1="28" p2="29"/>
		<Constraint d=".09572" p1="28" p2="30"/>
		<Constraint d=".09572" p1="32" p2="33"/>
		<Constraint d=".09572" p1="32" p2="34"/>
		<Constraint d=".09572" p1="36" p2="37"/>
		<Constraint d=".09572" p1="36" p2="38"/>
		<Constraint d=".15139006545247014" p1="1" p2="2"/>
		<Constraint d=".15139006545247014" p1="5" p2="6"/>
		<Constraint d=".15139006545247014" p1="9" p2="10"/>
		<Constraint d=".15139006545247014" p1="13" p2="14"/>
		<Constraint d=".15139006545247014" p1="17" p2="18"/>
		<Constraint d=".15139006545247014" p1="21" p2="22"/>
		<Constraint d=".15139006545247014" p1="25" p2="26"/>
		<Constraint d=".15139006545247014" p1="29" p2="30"/>
		<Constraint d=".15139006545247014" p1="33" p2="34"/>
		<Constraint d=".15139006545247014" p1="37" p2="38"/>
		<Constraint d=".1" p1="41" p2="42"/>
	</Constraints>
	<Forces>
		<Force forceGroup="0" name="HarmonicBondForce" type="HarmonicBondForce" usesPeriodic="0" version="2">
			<Bonds/>
		</Force>
		<Force alpha="0" cutoff="1" dispersionCorrection="1" ewaldTolerance=".0005" exceptionsUsePeriodic="0" forceGroup="0" includeDirectSpace="1" ljAlpha="0" ljnx="0" ljny="0" ljnz="0" method="0" name="NonbondedForce" nx="0" ny="0" nz="0" recipForceGroup="-1" rfDielectric="78.3" switchingDistance="-1" type="NonbondedForce" useSwitchingFunction="0" version="4">
			<GlobalParameters/>
			<ParticleOffsets/>
			<ExceptionOffsets/>
			<Particles>
				<Particle eps=".680946" q="0" sig=".316435"/>
				<Particle eps="0" q=".52422" sig="1"/>
				<Particle eps="0" q=".52422" sig="1"/>
				<Particle eps="0" q="-1.04844" sig="1"/>
				<Particle eps=".680946" q="0" sig=".316435"/>
				<Particle eps="0" q=".52422" sig="1"/>
				<Particle eps="0" q=".52422" sig="1"/>
				<Particle eps="0" q="-1.04844" sig="1"/>
				<Particle eps=".680946" q="0" sig=".316435"/>
				<Particle eps="0" q=".52422" sig="1"/>
				<Particle eps="0" q=".52422" sig="1"/>
				<Particle eps="0" q="-1.04844" sig="1"/>
				<Particle eps=".680946" q="0" sig=".316435"/>
				<Particle eps="0" q=".52422" sig="1"/>
				<Particle eps="0" q=".52422" sig="1"/>
				<Particle eps="0" q="-1.04844" sig="1"/>
				<Particle eps=".680946" q="0" sig=".316435"/>
				<Particle eps="0" q=".52422" sig="1"/>
				<Particle eps="0" q=".52422" sig="1"/>
				<Particle eps="0" q="-1.04844" sig="1"/>
				<Particle eps=".680946" q="0" sig=".316435"/>
				<Particle eps="0" q=".52422" sig="1"/>
				<Particle eps="0" q=".52422" sig="1"/>
				<Particle eps="0" q="-1.04844" sig="1"/>
				<Particle eps=".680946" q="0" sig=".316435"/>
				<Particle eps="0" q=".52422" sig="1"/>
				<Particle eps="0" q=".52422" sig="1"/>
				<Particle eps="0" q="-1.04844" sig="1"/>
				<Particle eps=".680946" q="0" sig=".316435"/>
				<Particle eps="0" q=".52422" sig="1"/>
				<Particle eps="0" q=".52422" sig="1"/>
				<Particle eps="0" q="-1.04844" sig="1"/>
				<Particle eps=".680946" q="0" sig=".316435"/>
				<Particle eps="0" q=".52422" sig="1"/>
				<Particle eps="0" q=".52422" sig="1"/>
				<Particle eps="0" q="-1.04844" sig="1"/>
				<Particle eps=".680946" q="0" sig=".316435"/>
				<Particle eps="0" q=".52422" sig="1"/>
				<Particle eps="0" q=".52422" sig="1"/>
				<Particle eps="0" q="-1.04844" sig="1"/>
				<Particle eps="0" q="0" sig=".1"/>
				<Particle eps="0" q="0" sig=".1"/>
				<Particle eps="0" q="0" sig=".1"/>
				<Particle eps="0" q="0" sig=".1"/>
			</Particles>
			<Exceptions>
				<Exception eps="0" p1="0" p2="1" q="0" sig="1"/>
				<Exception eps="0" p1="0" p2="2" q="0" sig="1"/>
				<Exception eps="0" p1="1" p2="2" q="0" sig="1"/>
				<Exception eps="0" p1="0" p2="3" q="0" sig="1"/>
				<Exception eps="0" p1="1" p2="3" q="0" sig="1"/>
				<Exception eps="0" p1="2" p2="3" q="0" sig="1"/>
				<Exception eps="0" p1="4" p2="5" q="0" sig="1"/>
				<Exception eps="0" p1="4" p2="6" q="0" sig="1"/>
				<Exception eps="0" p1="5" p2="6" q="0" sig="1"/>
				<Exception eps="0" p1="4" p2="7" q="0" sig="1"/>
				<Exception eps="0" p1="5" p2="7" q="0" sig="1"/>
				<Exception eps="0" p1="6" p2="7" q="0" sig="1"/>
				<Exception eps="0" p1="8" p2="9" q="0" sig="1"/>
				<Exception eps="0" p1="8" p2="10" q="0" sig="1"/>
				<Exception eps="0" p1="9" p2="10" q="0" sig="1"/>
				<Exception eps="0" p1="8" p2="11" q="0" sig="1"/>
				<Exception eps="0" p1="9" p2="11" q="0" sig="1"/>
				<Exception eps="0" p1="10" p2="11" q="0" sig="1"/>
				<Exception eps="0" p1="12" p2="13" q="0" sig="1"/>
				<Exception eps="0" p1="12" p2="14" q="0" sig="1"/>
				<Exception eps="0" p1="13" p2="14" q="0" sig="1"/>
				<Exception eps="0" p1="12" p2="15" q="0" sig="1"/>
				<Exception eps="0" p1="13" p2="15" q="0" sig="1"/>
				<Exception eps="0" p1="14" p2="15" q="0" sig="1"/>
				<Exception eps="0" p1="16" p2="17" q="0" sig="1"/>
				<Exception eps="0" p1="16" p2="18" q="0" sig="1"/>
				<Exception eps="0" p1="17" p2="18" q="0" sig="1"/>
				<Exception eps="0" p1="16" p2="19" q="0" sig="1"/>
				<Exception eps="0" p1="17" p2="19" q="0" sig="1"/>
				<Exception eps="0" p1="18" p2="19" q="0" sig="1"/>
				<Exception eps="0" p1="20" p2="21" q="0" sig="1"/>
				<Exception eps="0" p1="20" p2="22" q="0" sig="1"/>
				<Exception eps="0" p1="21" p2="22" q="0" sig="1"/>
				<Exception eps="0" p1="20" p2="23" q="0" sig="1"/>
				<Exception eps="0" p1="21" p2="23" q="0" sig="1"/>
				<Exception eps="0" p1="22" p2="23" q="0" sig="1"/>
				<Exception eps="0" p1="24" p2="25" q="0" sig="1"/>
				<Exception eps="0" p1="24" p2="26" q="0" sig="1"/>
				<Exception eps="0" p1="25" p2="26" q="0" sig="1"/>
				<Exception eps="0" p1="24" p2="27" q="0" sig="1"/>
				<Exception eps="0" p1="25" p2="27" q="0" sig="1"/>
				<Exception eps="0" p1="26" p2="27" q="0" sig="1"/>
				<Exception eps="0" p1="28" p2="29" q="0" sig="1"/>
				<Exception eps="0" p1="28" p2="30" q="0" sig="1"/>
				<Exception eps="0" p1="29" p2="30" q="0" sig="1"/>
				<Exception eps="0" p1="28" p2="31" q="0" sig="1"/>
				<Exception eps="0" p1="29" p2="31" q="0" sig="1"/>
				<Exception eps="0" p1="30" p2="31" q="0" sig="1"/>
				<Exception eps="0" p1="32" p2="33" q="0" sig="1"/>
				<Exception eps="0" p1="32" p2="34" q="0" sig="1"/>
				<Exception eps="0" p1="33" p2="34" q="0" sig="1"/>
				<Exception eps="0" p1="32" p2="35" q="0" sig="1"/>
				<Exception eps="0" p1="33" p2="35" q="0" sig="1"/>
				<Exception eps="0" p1="34" p2="35" q="0" sig="1"/>
				<Exception eps="0" p1="36" p2="37" q="0" sig="1"/>
				<Exception eps="0" p1="36" p2="38" q="0" sig="1"/>
				<Exception eps="0" p1="37" p2="38" q="0" sig="1"/>
				<Exception eps="0" p1="36" p2="39" q="0" sig="1"/>
				<Exception eps="0" p1="37" p2="39" q="0" sig="1"/>
				<Exception eps="0" p1="38" p2="39" q="0" sig="1"/>
			</Exceptions>
		</Force>
		<Force forceGroup="0" name="HarmonicAngleForce" type="HarmonicAngleForce" usesPeriodic="0" version="2">
			<Angles/>
		</Force>
		<Force forceGroup="0" name="HarmonicBondForce" type="HarmonicBondForce" usesPeriodic="0" version="2">
			<Bonds>
				<Bond d=".15" k="100000" p1="40" p2="41"/>
				<Bond d=".206" k="10000" p1="40" p2="42"/>
			</Bonds>
		</Force>
		<Force forceGroup="0" frequency="1" name="CMMotionRemover" type="CMMotionRemover" version="1"/>
	</Forces>
</System>
