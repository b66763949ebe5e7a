net garden
{
 HEADER = { ID = garden; NAME = "A garden; drawn {by hand}"; };
 node rain
  {
   TYPE = CPT;
   PARENTS = ();
   DEFINITION = { NAMESTATES = (no, yes); PROBABILITIES = (0.75, 0.25); };
  };
 submodel ground {
  node arrosé { TYPE = CPT; PARENTS = (rain);
   DEFINITION =
    {
     NAMESTATES = (never, "once a week", "<5/day");
     PROBABILITIES = (0.2, 0.3, 0.5, 0.5, 0.49999, 0.00001);
    };
  };
  node lawn { TYPE = CPT; PARENTS = (arrosé, rain);
   DEFINITION = { NAMESTATES = (dry, wet); PROBABILITIES = (1, 0, 0.2, 0.8, 0.6, 0.4, 0.1, 0.9, 0.3, 0.7, 0.1, 0.9); };
  };
 };
 node owl { TYPE = CPT; PARENTS = (); DEFINITION = { NAMESTATES = (away, home); PROBABILITIES = (0.5, 0.5); }; };
 OBSERVATION_COST = { node rain { PARENTS = (); COSTS = (0.0); }; };
};
