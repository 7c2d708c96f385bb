"""Made-up facts, each with a question in other words. A model wrote both.

They come in families on one subject, which distract from each other; the families on software and
on law also resemble the prose that they are planted in. Only TUNING may guide changes to retrieval.
Never drop or reword one because it is missed.
"""

_TUNING = """
The ferry to Skarholm stops running when the wind passes forty knots.
In what weather is the island boat service suspended?
A lighthouse keeper named Odile Varn rescued nine sailors in 1931.
Who saved the shipwrecked crew?
Mooring a yacht overnight at the east pier costs eighteen crowns.
What is the fee for leaving a sailing boat in the harbour until morning?
The trawler Petrel sank after striking a submerged container.
Why was the fishing vessel lost?
Dredgers remove silt from the channel every third spring.
How often is mud cleared out of the waterway?
Dr. Imbert prescribed willow extract for the mayor's migraines.
Which remedy did the physician give against the town leader's headaches?
The clinic's night nurses went on strike over unpaid overtime.
Why did hospital staff refuse to work?
Children in Tessaly are vaccinated against measles at fourteen months.
At what age do toddlers get immunised?
The surgeon mended Pavel's fractured wrist with two titanium screws.
How was the broken bone repaired in the operation?
An outbreak of salmonella was traced to unwashed melons.
What caused the food poisoning?
The billing service crashed because a certificate expired at midnight.
What brought down the invoicing system?
Nightly backups are kept for ninety days in a vault in Tromsø.
How long do we retain copies of our data?
Marguerite rewrote the parser and made it eleven times faster.
Who sped up the code that analyses syntax?
Administrators must change their passwords every six weeks.
How frequently do privileged users need new login credentials?
A leak in the image cache consumed four gigabytes an hour.
Which bug made the program run out of memory?
Grandmother Ilse thickens her plum soup with ground almonds.
What does the old woman add to make the fruit broth less watery?
The rye loaves bake for fifty minutes over beechwood embers.
How long does the bread stay in the oven?
Our head chef resigned after a quarrel about saffron.
Why did the restaurant's top cook quit?
The blue cheese ripens for two years in a disused railway tunnel.
Where is the dairy product aged?
Diners who are allergic to peanuts receive a green napkin.
How are guests with a nut intolerance marked at the table?
The Dunmore Rovers lost the cup final on a disputed penalty.
How was the football team beaten in the championship match?
Anneke Roos ran the marathon barefoot in under three hours.
Which athlete finished a long race without shoes?
The stadium's roof collapsed under wet snow in February.
What destroyed the top of the sports arena?
A cyclist was disqualified for hiding a motor in his frame.
How did the bike racer cheat?
The swimming coach earns a bonus for each national record.
When does the trainer at the pool get extra pay?
Otters returned to the river Lenne once the tannery closed.
What let aquatic mammals come back to the stream?
The oldest oak in Harrow Wood was split by lightning.
What damaged the forest's most ancient tree?
Beekeepers blame a new pesticide for their empty hives.
What is thought to have killed the honey-making insects?
Wolves took thirty lambs from the upland farms last winter.
How much livestock did predators kill?
Storks leave for Senegal in the last week of August.
When do the big birds migrate to Africa?
"""

_HELD_OUT = """
The judge fined Corvin Mills two million for dumping dye in the lake.
What penalty did the court impose on the polluting factory?
Tenants may end the lease with seven weeks' written warning.
How much notice must a renter give before moving out?
The widow inherited the vineyard under a will found in a piano.
Who got the wine estate after its owner died?
The jury acquitted the cashier because the camera footage was blurred.
Why was the shop employee found not guilty?
Halden Optics sued its rival for copying a patented lens.
Which company went to court over a stolen invention?
The violinist Teo Marsh performs on an instrument made of driftwood.
What is the fiddle player's unusual violin built from?
Thieves cut a portrait of the duchess from its frame during a blackout.
How was the painting of a noblewoman stolen?
The opera's premiere was postponed when the soprano lost her voice.
Why did the musical drama not open on time?
Lena Oakes wrote her first novel while serving a prison sentence.
Which author produced a book in jail?
The bronze horse in the square was cast from melted cannons.
Where did the metal for the equestrian statue come from?
Quarterly revenue fell by a fifth after the Lisbon store closed.
How much did sales drop?
The bank refused the loan because the orchard was already mortgaged.
Why could they not borrow money?
An accountant diverted pension contributions to a casino in Malta.
Who embezzled the retirement savings?
Shareholders will receive forty cents apiece in November.
What dividend is to be paid to investors?
The merger with Brandt Freight will eliminate three hundred positions.
How many workers lose their jobs when the two firms combine?
The comet Ishida will next be visible from Earth in 2163.
When can people see the icy celestial body again?
The probe's antenna jammed, so it sent no pictures of Neptune.
Why did the spacecraft fail to transmit photographs?
Astronauts on the station grow radishes under violet lamps.
Which vegetables are cultivated in orbit?
The observatory was moved to the desert to escape city glare.
Why did the telescope get relocated?
A meteorite weighing six kilos landed in a schoolyard in Oruro.
Where did the rock from space come down?
The night train to Varna derailed on a rail buckled by heat.
What caused the railway accident?
Pensioners ride the trams free of charge after nine o'clock.
When can the elderly use public transport without paying?
The new bridge over the gorge will carry eight thousand cars daily.
How much traffic is expected on the canyon crossing?
Fog grounded every flight at Merrow airport for three days.
Why were planes unable to take off?
Taxi drivers must pass an exam on six hundred street names.
What test is required to operate a cab?
Pupils at Aldgate Academy learn Portuguese from the age of seven.
Which foreign language is taught to young schoolchildren?
The university expelled a student who bought his thesis online.
What academic misconduct got someone thrown out of college?
The library forgives overdue fines in exchange for canned food.
How can borrowers avoid paying for returning books late?
Professor Nyland retired to breed alpacas in the Andes.
What did the lecturer do after ending her career?
Scholarships go first to the daughters of miners.
Who has priority for tuition grants?
"""


def _pairs(text: str) -> dict[str, str]:
    lines = text.strip().splitlines()
    return dict(zip(lines[::2], lines[1::2], strict=True))


TUNING = _pairs(_TUNING)
HELD_OUT = _pairs(_HELD_OUT)
QUESTIONS = TUNING | HELD_OUT
